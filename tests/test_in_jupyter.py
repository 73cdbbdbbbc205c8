import nbformat
import pytest
from nbclient import NotebookClient

_FIT = """
import senspy_bayes as sb
table = {"k": [20], "n": [30]}
fit = sb.Model(sb.ForcedChoice("triangle", response="k", trials="n"), table).fit(seed=1)
"""


@pytest.mark.parametrize("first", ["fit.plot('trace');", "fit.report('report.html')"])
def test_progress_tables_and_later_plots_are_shown(first, tmp_path):
    cells = [nbformat.v4.new_code_cell(code) for code in (_FIT, first, "fit.plot();", "fit")]
    notebook = NotebookClient(nbformat.v4.new_notebook(cells=cells)).execute(cwd=str(tmp_path))
    fitting, drawn, later, shown = ([o.get("data", {}) for o in c.outputs] for c in notebook.cells)
    assert any("<progress" in output.get("text/html", "") for output in fitting)
    assert len(drawn) == ("trace" in first)
    assert ["image/png" in output for output in later] == [True]
    assert "<table>" in shown[0]["text/html"]
