"""Reading back what a figure shows."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal


def maps_of(figure):
    return [axes for axes in figure.axes if axes.images]


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def assert_shows(axes, values):
    (image,) = axes.images
    assert_array_equal(image.get_array().filled(np.nan), values)
    assert image.origin == "lower"
    y, x = (values[dim].values for dim in values.dims)
    half = (x[1] - x[0]) / 2
    extent = (x[0] - half, x[-1] + half, y[0] - half, y[-1] + half)
    assert_allclose(image.get_extent(), extent)
    # The test maps are wider than tall, so the square frame is as wide as they are.
    assert_allclose(axes.get_xlim(), extent[:2])
    assert_allclose(axes.viewLim.height, axes.viewLim.width)
    assert_allclose(sum(axes.get_ylim()), sum(extent[2:]), atol=1e-12)


def assert_traces(line, x, y):
    assert_array_equal(line.get_xydata(), np.column_stack([x, y]))
