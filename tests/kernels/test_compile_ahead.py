"""The helper process is of use only if it compiles for the very types that are then given."""

from gatetrail.kernels.inference.chain import posteriors
from gatetrail.kernels.steps.compile_ahead import compile_decoding, compile_learning
from gatetrail.kernels.steps.decode import decode_trails
from gatetrail.streams import correct
from gatetrail.streams.learning.em import first_guess
from gatetrail.streams.learning.expectation import Trails
from tests.support.pools import readings


def test_compiling_ahead_gives_the_kernels_that_learning_and_decoding_use():
    table = readings(("A", "hub", 1), ("A", "shop", 2), ("B", "hub", 3))
    model = first_guess(table)
    Trails(table, model).tally(model)
    correct(table, model)
    used = posteriors.signatures, decode_trails.signatures
    compile_learning()
    compile_decoding()
    assert (posteriors.signatures, decode_trails.signatures) == used
