//! Makes the two runs of a finding differ in less, by delta debugging.

use crate::kernel::flat::Inputs;

/// Makes the second run's secrets equal to the first's in as many bytes as `tries` calls of `leaks` allow,
/// in ever smaller blocks.
pub fn shrink([left, right]: &mut [Inputs; 2], tries: u64, leaks: &mut dyn FnMut([&Inputs; 2]) -> bool) {
    // A run may take more public inputs once it is changed, and they must be the other run's.
    if left.public.len() < right.public.len() {
        left.public.clone_from(&right.public)
    } else {
        right.public.clone_from(&left.public)
    }
    if tries == 0 {
        return;
    }
    let differing = |(input, (a, b)): (usize, (&Vec<u8>, &Vec<u8>))| {
        (0..a.len().min(b.len())).filter(|at| a[*at] != b[*at]).map(|at| (input, at)).collect::<Vec<_>>()
    };
    let mut apart: Vec<(usize, usize)> =
        left.secret.iter().zip(&right.secret).enumerate().flat_map(differing).collect();
    let (mut block, mut end) = (apart.len().div_ceil(2), apart.len());
    for _ in 0..tries {
        if end == 0 {
            (block, end) = (block / 2, apart.len());
        }
        if block == 0 || apart.len() < 2 {
            return;
        }
        let (start, mut closer) = (end.saturating_sub(block), right.clone());
        apart[start..end]
            .iter()
            .for_each(|(input, at)| closer.secret[*input][*at] = left.secret[*input][*at]);
        if leaks([left, &closer]) {
            *right = closer;
            apart.drain(start..end);
            block = block.min(apart.len().div_ceil(2));
        }
        end = start;
    }
}
