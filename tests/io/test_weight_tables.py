"""Tables of weights are read in their usual forms, and doubtful numbers are refused."""

import numpy as np
import pytest

import jaxgraphs as jg


@pytest.mark.parametrize(
    "content",
    [
        "1 1.5\n3 0.25\n",
        "degree,weight\r\n1,1.5\r\n\r\n3,2.5e-1\r\n".encode("utf-8-sig"),
        "Gewichte für Bäume\nGrad;Gewicht\n1;1,5\n3;0,25\n".encode("cp1252"),
        "1\t1,5\n2\t0\n3\t0,25\n".encode("utf-16"),
        "1 1,5\n3 0,25\n",
        '"n","note","w"\n"1","a","1,5"\n"3.0","b","0,25"\n',
        f"degree,log_weight\n1,{np.log(1.5)}\n2,-inf\n3,{np.log(0.25)}\n",
    ],
)
def test_weight_tables(read, content):
    weights = read(content, reader=jg.io.read_weights)
    np.testing.assert_allclose(np.exp(weights.log(range(5))), [0, 1.5, 0, 0.25, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,1\n2,NA\n", "line 2"),
        ("1,1\n1,2\n", "line 2.*twice"),
        ("1,1\n2,-1\n", "line 2.*negative"),
        ("1,0,5\n2,0,25\n", "line 1.*decimal commas"),
        ("1;1,234\n2;7\n", "line 1.*thousands"),
        ("1.5,1\n", "whole number"),
        ("1,0\n", "zero"),
        ("# jaxgraphs weights, format_version 2\n1,1\n", "newer"),
    ],
)
def test_bad_weight_tables(read, text, message):
    with pytest.raises(jg.InputError, match=message):
        read(text, reader=jg.io.read_weights)


def test_tiny_weights_do_not_vanish(read):
    assert read("1,1\n2,1e-400\n", reader=jg.io.read_weights).log(2) == pytest.approx(
        -400 * np.log(10)
    )
