from numpy._core._multiarray_umath import __cpu_features__ as found_by_numpy

from halm_cli.kernel import kernel

NEEDS = {"avx512": ("AVX512F", "AVX512DQ", "AVX512VL", "AVX512BW"), "avx2": ("AVX2", "FMA3"), "baseline": ()}


def test_the_kernel_finds_the_vector_instructions_that_numpy_finds():
    """A kernel that misses them still gives the right results, only several times slower."""
    expected = [name for name, needs in NEEDS.items() if all(found_by_numpy.get(feature) for feature in needs)]
    assert list(kernel.instruction_sets()) == expected
