"""A long array lies in the file so that a view of it is aligned."""

import numpy
import pytest


@pytest.mark.parametrize("dtype", ["f8", "c16", "M8[ns]", "U12"])
def test_at_every_length_of_its_head(db, dtype):
    for ones in range(8):
        for order in "CF":
            array = numpy.arange(6000).astype(dtype).reshape([1] * ones + [20, 300], order=order)
            db["k" * ones] = array
            view = db.view("k" * ones)
            assert (view.ctypes.data % 8, view.flags.writeable) == (0, False)
            for read in view, db["k" * ones], db.codec.loads(db.codec.dumps(array)):
                assert (read.dtype, read.strides) == (array.dtype, array.strides)
                assert numpy.array_equal(read, array)
