"""A model's log-density and gradient as machine code, compiled in a fraction of a second.

PyTensor needs tens of seconds for the same model, because it compiles array operations one by one.
Here the family's equation is traced for a single cell, and LLVM is handed one loop of vector
instructions.

This package knows nothing of designs. `engines.sample.density` describes one to it, and gets back a
function that the sampler can call:

1. `traced_ops` stands in for NumPy. An equation that is run on its rows computes nothing, and
   leaves a graph of scalar operations.
2. `autodiff` defines that graph's nodes, and extends it with the derivatives, by reverse-mode
   automatic differentiation. `routines` keeps long parts that recur out of the graph.
3. `codegen` takes a list of loops over such graphs, and of matrix products. It writes one function
   that runs them forwards for the values, and backwards for the gradient.
4. `instructions` spells each node in LLVM's assembly language, for eight iterations at a time.
   `special` supplies exp, log and the normal integral in a form that suits such vectors.
5. `machine` wraps that function in the C signature that nutpie calls, and compiles it for this
   processor.

The code works on four arrays of floats. The `state` holds the sampler's coordinates, and then the
values that one step leaves for another. The `adjoint` has the log-density's derivative in each
place of the state. The `tables` hold the data, and the `constants` every other number. An "address"
is a position in one of these arrays. Since all numbers are read from them, a model of the same form
with other data has the same text, and is not compiled again.

`kernels` compiles the same graphs as plain loops over arrays, which `engines.marginal` calls from
Python. `forms` lets equations that differ only in their numbers share such a loop.
"""


class CompileError(Exception):
    """A model that cannot be compiled here. The message says why, as a clause."""
