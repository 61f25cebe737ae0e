"""Importing SciPy without the parts of NumPy that no solve needs."""

from importlib import import_module

_UNUSED = ("f2py", "testing")


def import_sparse_quickly() -> None:
    """SciPy touches every name that NumPy lists, which loads its Fortran and test tools.

    They take a seventh of a short run. Only the list is changed, and only during the import.
    """
    names = vars(import_module("numpy"))
    saved: dict[str, object] = {key: names[key] for key in ("__all__", "__dir__") if key in names}
    listed = [name for name in names.get("__all__", ()) if name not in _UNUSED]
    names.update(__all__=listed, __dir__=lambda: listed)
    try:
        import_module("scipy.sparse")
    finally:
        names.update(saved)
