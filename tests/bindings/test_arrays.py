"""Any array that NumPy can read is understood, and checked, as its file would be."""

import h5py
import netCDF4
import numpy as np
import pytest
import xarray

import adomsolve
from adomsolve import InputError
from problems import CELLS, FLOW, FLOW_FILE, rough, same_bits

WHOLE_NUMBERS = np.random.default_rng(1).integers(1, 100, CELLS)


def u_of(k, **keys):
    return adomsolve.solve({**FLOW, "fields": {"k": keys}}, fields={"k": k}).u


def unaligned(array):
    return np.frombuffer(b"." + array.astype(float).tobytes(), offset=1).reshape(array.shape)


@pytest.mark.parametrize(
    "convert",
    [
        *(lambda k, kind=kind: k.astype(kind) for kind in ("u1", ">i2", "u8", "f2", "f4", ">f8", "g", "O")),
        np.asfortranarray,
        np.ndarray.tolist,
        np.ma.asarray,
        memoryview,
        unaligned,
        xarray.DataArray,
        lambda k: k[None],
        lambda k: np.repeat(k.astype(float), 2, axis=1)[:, ::2],
        lambda k: k.astype(float)[::-1].copy()[::-1],
    ],
)
def test_the_type_and_order_change_no_bit(convert):
    assert same_bits(u_of(convert(WHOLE_NUMBERS)), u_of(WHOLE_NUMBERS.astype(float)))


@pytest.mark.parametrize("seed", range(12))
def test_any_counts_and_keys_mean_what_they_do_for_a_file(seed, folder):
    rng = np.random.default_rng(seed)
    k = rough(seed, [(12, 20), (13, 21), (6, 5), (1, 20), (24, 40), (7, 9)][seed % 6])
    k[rng.integers(k.shape[0]), rng.integers(k.shape[1])] = np.nan
    keys = {"missing": 3, "transpose": seed >= 6}
    k = k.T if keys["transpose"] else k
    np.save("k.npy", k)
    assert same_bits(u_of(k, **keys), adomsolve.solve({**FLOW, "fields": {"k": {"file": "k.npy", **keys}}}).u)


def test_a_flat_array_takes_a_shape():
    assert same_bits(u_of(rough().ravel(), shape=[20, 12]), u_of(rough()))


def test_labelled_axes_are_honoured_as_in_netcdf(folder):
    x, y = 25 * np.arange(0.5, 20), 200 / 12 * np.arange(0.5, 12)
    labelled = xarray.DataArray(rough(), {"y": y, "x": x}, ("y", "x")).sortby("y", ascending=False).transpose()
    labelled.to_netcdf("k.nc")
    for u in (u_of(labelled), adomsolve.solve(FLOW_FILE.replace("k.npy", "k.nc")).u):
        assert same_bits(u, u_of(rough()))
    moved = adomsolve.solve(FLOW, fields={"k": labelled.assign_coords(x=x + 1000)})
    assert any("extent" in warning for warning in moved.warnings)
    for place in ("attrs", "encoding"):
        bounded = labelled.copy(deep=True)
        getattr(bounded.x, place)["bounds"] = "x_bnds"
        assert "does not carry x_bnds" in adomsolve.solve(FLOW, fields={"k": bounded}).warnings[0]


def test_the_variables_of_open_files_keep_their_coordinates(folder):
    coordinates = {"x": 500 * np.linspace(0.1, 0.99, 20) ** 2, "y": 200 / 12 * np.arange(11.5, 0, -1)}
    labelled = xarray.DataArray(rough(), coordinates, ("y", "x"), "k")
    for given in (labelled, labelled.drop_vars("y").transpose()):
        given.to_netcdf("k.nc")
        expected = adomsolve.solve(FLOW_FILE.replace("k.npy", "k.nc")).u
        assert not np.allclose(expected, u_of(rough()))
        for opener in (netCDF4.Dataset, h5py.File):
            with opener("k.nc") as file:
                assert same_bits(u_of(file["k"]), expected)


@pytest.mark.parametrize(
    ("attributes", "is_refused"),
    [
        ({"scale_factor": 0.1}, True),
        ({"add_offset": 1}, True),
        ({"_FillValue": WHOLE_NUMBERS[0, 0]}, True),
        ({"missing_value": [-1, WHOLE_NUMBERS[0, 0]]}, True),
        ({"valid_min": 10}, True),
        ({"valid_max": 90.0}, True),
        ({"valid_range": [0, 90]}, True),
        ({"scale_factor": 1, "_FillValue": -1, "valid_range": [0, 100], "missing_value": "none"}, False),
    ],
)
def test_values_that_are_still_encoded_are_refused(attributes, is_refused, folder):
    with h5py.File("k.h5", "w") as file:
        file["k"] = WHOLE_NUMBERS
        file["k"].attrs.update(attributes)
        for given in (file["k"], xarray.DataArray(WHOLE_NUMBERS, dims=("y", "x"), attrs=attributes)):
            if is_refused:
                with pytest.raises(InputError, match=f"fields.k: its attribute {next(iter(attributes))} has not"):
                    u_of(given)
            else:
                assert same_bits(u_of(given), u_of(WHOLE_NUMBERS))


def test_xarray_may_unpack_values_but_leaves_unwritten_ones(folder):
    with netCDF4.Dataset("k.nc", "w") as file:
        dimensions = [file.createDimension(name, count).name for name, count in zip("yx", CELLS)]
        packed = file.createVariable("packed", "i2", dimensions)
        packed.scale_factor, packed.valid_range = 8.0, np.int16([1, 99])
        packed[:] = 8 * WHOLE_NUMBERS
        file.createVariable("half", "f4", dimensions)[:6] = 1
    with xarray.open_dataset("k.nc") as file:
        assert same_bits(u_of(file["packed"]), u_of(8 * WHOLE_NUMBERS))
        with pytest.raises(InputError, match="never written"):
            u_of(file["half"])


@pytest.mark.parametrize("scheme", ["lumped", "finite-volume"])
def test_a_result_lies_on_another_grid_as_its_file_does(scheme, folder):
    coarse = {"cells": [6, 4], "x": {"nodes": "s^2"}, "scheme": scheme}
    first = adomsolve.solve({"grid": coarse, "equation": {"source": "1 + x*y"}})
    first.save("first")
    config = {"grid": {"cells": [15, 9], "y": [0, 2]}, "equation": {"source": "f"}}
    from_file = adomsolve.solve({**config, "fields": {"f": {"file": "first/solution.h5"}}})
    for given in (first, adomsolve.load("first")):
        result = adomsolve.solve(config, {"f": given})
        assert same_bits(result.u, from_file.u)
        assert result.warnings[0].startswith("fields.f: it was solved for y = [0, 1]")


def test_an_array_that_no_formula_uses_is_warned_of():
    result = adomsolve.solve(FLOW, fields={"k": np.ones(CELLS), "K": rough()})
    assert ["fields.K: no formula uses this array" in warning for warning in result.warnings] == [True]


def test_masked_values_are_missing(folder):
    k = np.ma.masked_greater(WHOLE_NUMBERS, 90)
    with netCDF4.Dataset("k.nc", "w") as file:
        dimensions = [file.createDimension(name, count).name for name, count in zip("yx", CELLS)]
        variable = file.createVariable("k", "i4", dimensions)
        variable[:] = k
        for given in (k, list(k), variable):
            assert same_bits(u_of(given, missing=5), u_of(k.filled(5)))
            with pytest.raises(InputError, match="missing"):
                u_of(given)


def test_counts_that_fit_nothing_are_warned_of_unless_confirmed():
    def warnings(**keys):
        result = adomsolve.solve({**FLOW, "fields": {"k": keys}}, fields={"k": np.ones((11, 19))})
        return [warning for warning in result.warnings if "fit neither" in warning]

    assert (len(warnings()), warnings(shape=[19, 11])) == (1, [])


def with_flaw(value):
    k = rough()
    k[3, 7] = value
    return k


@pytest.mark.parametrize(
    ("k", "keys", "message"),
    [
        (with_flaw(np.nan), {}, r"index \[3, 7\] is missing"),
        (with_flaw(np.inf).T, {"transpose": True}, r"index \[7, 3\] is infinite"),
        (rough().T, {}, "only when transposed"),
        (rough().ravel(), {}, "add `shape"),
        (np.ones((2, 3, 4)), {}, "the grid has 2 dimensions"),
        (np.ones((0, 20)), {}, "empty"),
        (rough() + 0j, {}, "complex"),
        (rough().astype(str), {}, "no array of real numbers"),
        (rough().astype(str).astype(object), {}, "holds text"),
        ([[1, 2], [3]], {}, "no array of real numbers"),
        ("k.npy", {}, r"name a file under \[fields\]"),
        (2.5, {}, "make a constant a parameter"),
    ],
)
def test_a_bad_array_is_refused_by_name(k, keys, message):
    with pytest.raises(InputError, match=f"^fields.k: .*{message}"):
        u_of(k, **keys)
