"""Write the simulated exports of docs/recipes.md, in the programs' own layouts."""

import csv
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

EXPORTS = Path(__file__).parent.parent / "models" / "exports"
D_PRIME = 1.5
rng = np.random.default_rng(1)


def evidence(trials: int) -> list[tuple[int, float]]:
    """Return (signal or not, the evidence's distance from an unbiased criterion) for each trial."""
    signal = rng.permutation(np.arange(trials) % 2)
    return list(zip(signal.tolist(), rng.normal(D_PRIME * (signal - 0.5)).tolist(), strict=True))


def write_csv(name: str, rows: Iterable[Sequence[object]], quote_all: bool = False) -> None:
    with (EXPORTS / name).open("w", newline="", encoding="utf-8") as stream:
        quoting = csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL
        csv.writer(stream, quoting=quoting, lineterminator="\n").writerows(rows)  # type: ignore[arg-type]


def psychopy() -> None:
    (EXPORTS / "psychopy").mkdir(parents=True, exist_ok=True)
    for who in ("p1", "p2", "p3", "p4"):
        lines = ["text,kind,key_resp.keys,participant,", f'"On "go", press space.",,,{who},']
        for go, x in evidence(40):
            lines.append(f",{'go' if go else 'nogo'},{'space' if x > 0 else None},{who},")
        (EXPORTS / "psychopy" / f"{who}.csv").write_text("\n".join([*lines, ""]), "utf-8-sig")


def jspsych() -> None:
    rows: list[Sequence[object]] = [("trial_type", "task", "old", "response")]
    for old, x in evidence(60):
        rows.append(("html-keyboard-response", "fixation", "", "null"))
        rows.append(("html-keyboard-response", "test", old, " " if x > 0 else "n"))
    write_csv("jspsych.csv", rows, quote_all=True)


def eprime() -> None:
    lines = ["*** Header Start ***", "Experiment: Simulated", "Subject: 1", "*** Header End ***"]
    for trial, (side, x) in enumerate(evidence(100)):
        choice, sure = (
            ("", "") if trial == 7 else (1 + (x > 0), 1 + (abs(x) > 0.5) + (abs(x) > 1.2))
        )
        values = [f"Side: {side + 1}", f"Choice.RESP: {choice}", f"Sure.RESP: {sure}"]
        frame = ["Level: 2", "*** LogFrame Start ***", *values, "*** LogFrame End ***"]
        lines += ["\t" + line for line in frame]
    (EXPORTS / "eprime_log.txt").write_text("\n".join([*lines, ""]), "utf-16")


def gorilla() -> None:
    rows: list[Sequence[object]] = [
        ("Participant Public ID", "Zone Type", "Response", "LeftSize", "RightSize")
    ]
    for who in ("a1", "b2"):
        for left, right in rng.integers(8, 13, (60, 2)).tolist():
            answer = "right" if rng.normal(right - left, 2) > 0 else "left"
            rows += [
                (who, "fixation", "", left, right),
                (who, "response_keyboard", answer, left, right),
            ]
    write_csv("gorilla.csv", [*rows, ["END OF FILE"]])


def qualtrics() -> None:
    names = ["ResponseId", "Finished", *(f"Q{k}" for k in range(1, 7))]
    texts = ["Response ID", "Finished", *["Have you seen this picture?"] * 6]
    rows: list[Sequence[object]] = [names, texts, [json.dumps({"ImportId": n}) for n in names]]
    for who in range(40):
        answers = 1 + (rng.normal(D_PRIME * np.tile([0.5, -0.5], 3)) > 0)
        rows.append([f"R_{who}", int(who != 3), *np.where(rng.random(6) < 0.02, -99, answers)])
    write_csv("qualtrics.csv", rows)


def panel() -> None:
    with pd.ExcelWriter(EXPORTS / "panel.xlsx") as book:
        for session in range(1, 5):
            rows: list[Sequence[object]] = [
                ["Simulated triangle tests", None, None],
                [None] * 3,
                ["Assessor", "Odd sample", "Chosen"],
            ]
            for who in range(1, 21):
                codes, felt = rng.permutation([317, 582, 946]), rng.normal([D_PRIME, 0, 0])
                rows.append([f"S{who:02}", codes[0], codes[np.abs(felt - felt.mean()).argmax()]])
            pd.DataFrame(rows).to_excel(
                book, sheet_name=f"Session {session}", index=False, header=False
            )


def psychopy_contrast() -> None:
    (EXPORTS / "psychopy_contrast").mkdir(exist_ok=True)
    design = [(mask, 0.005 * 2**step) for mask in ("absent", "present") for step in range(6)] * 10
    for who in (f"p{number}" for number in range(1, 7)):
        log_threshold = {"absent": rng.normal(np.log10(0.02), 0.1)}
        log_threshold["present"] = log_threshold["absent"] + rng.normal(np.log10(2), 0.05)
        rows: list[Sequence[object]] = [
            ("mask", "contrast", "practice.thisN", "trials.thisN", "key_resp.corr", "participant"),
            *(("absent", 0.5, trial, "", 1, who) for trial in range(3)),
        ]
        for trial, (mask, contrast) in enumerate(design[i] for i in rng.permutation(len(design))):
            seen = rng.logistic(np.log10(contrast), 0.12) > log_threshold[mask]
            rows.append((mask, contrast, "", trial, int(seen or rng.random() < 0.5), who))
        write_csv(f"psychopy_contrast/{who}.csv", rows)


if __name__ == "__main__":
    for write in (psychopy, jspsych, eprime, gorilla, qualtrics, panel, psychopy_contrast):
        write()
