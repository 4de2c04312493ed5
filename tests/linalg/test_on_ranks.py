import pytest

from tests.launch import run_script

START = """
from rmep_large.parallel.ranks import Ranks
from tests.linalg.collective import *
from tests.transform.collective import *
team = Ranks.of(None)
ranks_with_few_rows_or_none_take_part_in_qr_and_gmres(team)
"""
WITH_PETSC = """
a_band_is_partitioned_and_the_rest_goes_to_petsc(team)
petscs_work_on_one_rank_is_reported_by_all(team)
a_group_gives_the_pseudoinverse_and_the_border_of_the_dense_svd(team)
a_singular_shift_is_raised_on_every_rank(team)
every_parallel_direct_solver_solves_blocks_of_any_width(team)
"""


@pytest.mark.mpi
@pytest.mark.petsc
def test_three_ranks_give_the_answers_of_dense_solvers(run_on_ranks):
    assert run_on_ranks(START + WITH_PETSC + "print('done')", ranks=3).count("done") == 3


@pytest.mark.mpi
@pytest.mark.slow
def test_qr_and_gmres_on_three_ranks_need_no_petsc():
    assert run_script(START + "print('done')", ranks=3).count("done") == 3
