//! Searches a row of 16 numbers without a branch.

pub(crate) const ROW: usize = 16;

/// The offset of `wanted` in `row`, or else at least [`ROW`].
#[cfg(target_arch = "x86_64")]
#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn first_in_row(row: &[u32; ROW], wanted: u32) -> usize {
    use std::arch::x86_64::*;
    // SAFETY: every x86-64 processor has SSE2, and each load reads four numbers of the row.
    unsafe {
        let wanted = _mm_set1_epi32(wanted.cast_signed());
        let equal =
            |offset| _mm_cmpeq_epi32(_mm_loadu_si128(row.as_ptr().add(offset).cast()), wanted);
        let halves = [_mm_packs_epi32(equal(0), equal(4)), _mm_packs_epi32(equal(8), equal(12))];
        _mm_movemask_epi8(_mm_packs_epi16(halves[0], halves[1])).trailing_zeros() as usize
    }
}

/// The offset of `wanted` in `row`, or else at least [`ROW`].
#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
pub(crate) fn first_in_row(row: &[u32; ROW], wanted: u32) -> usize {
    let bits =
        row.iter().enumerate().map(|(offset, &number)| u32::from(number == wanted) << offset);
    bits.fold(0, |all, bit| all | bit).trailing_zeros() as usize
}
