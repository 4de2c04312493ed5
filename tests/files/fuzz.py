"""Seeds and the property for fuzzing the readers: any bytes give a problem, a result or an ``InputError``.

The suite tries a few mutations of each seed. For a long, coverage-guided run, install atheris and, from the root:

    python -m tests.files.fuzz SCRATCH_FOLDER -max_total_time=600
"""

import io
import sys
import warnings
from pathlib import Path


def seeds(scratch):
    """Sound files by name. Each holds a problem, a result, or one matrix."""
    import numpy as np
    import scipy.io
    import scipy.sparse as sp

    from tests.files.writers import DENSE, MATRICES, SAMPLES, cell_of, petsc_bytes, write_v73

    def written(write, value, **options):
        stream = io.BytesIO()
        write(stream, value, **options)
        return stream.getvalue()

    matrix, square = MATRICES["B12"], DENSE["B12"][:3]
    samples = [path for path in sorted(SAMPLES.iterdir()) if path.suffix != ".m" and "checkpoint" not in path.name]
    found = {path.name: path.read_bytes() for path in samples}
    return found | {
        "cell_v5": written(scipy.io.savemat, {"A": cell_of(MATRICES)}),
        "cell_v73": write_v73(scratch / "seed", {"A": cell_of(MATRICES)}).read_bytes(),
        "market": written(scipy.io.mmwrite, matrix),
        "market_array": written(scipy.io.mmwrite, square + square.conj().T),
        "market_symmetric": written(scipy.io.mmwrite, sp.coo_matrix(square + square.T)),
        "struct_v5": written(scipy.io.savemat, {"model": {"K": square, "M": sp.csc_matrix(square), "more": {"n": 3}}}),
        "struct_v73": write_v73(scratch / "seed", {"model": {"K": square, "M": square}}).read_bytes(),
        "v4": written(scipy.io.savemat, {"A": matrix, "B": DENSE["A1"], "note": "text"}, format="4"),
        "harwell_boeing": b"title\n3 1 1 1\nRSA 2 2 3 0\n(3I2) (3I1) (3D5.1)\n 1 3 4\n122\n 2.D0-1.D0 3.D0\n",
        "table": b'Title\n;a;b\nx;1,5;"2"\ny;-3e2;4+1i\n',
        "npy": written(np.save, square),
        "petsc32": petsc_bytes(matrix),
        "petsc64": petsc_bytes(matrix.real, ">i8"),
        **{
            f"npz_{name}": written(sp.save_npz, matrix.asformat(name), compressed=False)
            for name in ("coo", "dia", "bsr")
        },
    }


def read_every_way(data, scratch):
    """Read bytes as a problem, as both matrices of a folder, and as a result. Returns what was accepted."""
    import rmep_large as rl

    folder = scratch / "pencil"
    folder.mkdir(exist_ok=True)
    for name in "AB":
        (folder / name).write_bytes(data)
    accepted = []
    for load, path in ((rl.load, folder / "A"), (rl.load, folder), (rl.load_result, folder / "A")):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                warnings.filterwarnings("ignore", category=UserWarning, module=__name__)  # The notes of load.
                accepted.append(load(path))
        except rl.InputError as error:
            assert str(error).count(str(path)) == 1
            assert str(error).isprintable()
    return accepted


def main():
    import atheris

    with atheris.instrument_imports(include=["rmep_large.files"]):
        from rmep_large.files.formats import FORMATS

        for entry in FORMATS:
            _ = entry.module

    scratch = Path(sys.argv[1])
    corpus = scratch / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    if not any(corpus.iterdir()):
        for name, data in seeds(scratch).items():
            (corpus / name).write_bytes(data)
    options = [f"-artifact_prefix={scratch}/", "-timeout=10", "-rss_limit_mb=1000", *sys.argv[2:]]
    atheris.Setup([sys.argv[0], str(corpus), *options], lambda data: read_every_way(data, scratch))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
