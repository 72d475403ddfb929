//! Makes the two runs of a finding shorter, and makes them differ in less, by delta debugging.

use crate::kernel::compiled::{Given, Ran};
use crate::kernel::flat::Inputs;
use crate::search::Stretches;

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
    let mut stretches = Stretches::new(apart.len().div_ceil(2));
    for _ in 0..tries {
        let Some(stretch) = stretches.next(apart.len()).filter(|_| apart.len() > 1) else { return };
        let mut closer = right.clone();
        for (input, at) in &apart[stretch.clone()] {
            closer.secret[*input][*at] = left.secret[*input][*at];
        }
        if leaks([left, &closer]) {
            *right = closer;
            apart.drain(stretch);
        }
    }
}

/// The inputs with which the requests of a run start: those of the first public call that it makes in a loop.
pub fn request_starts(ran: &Ran) -> Vec<usize> {
    let inputs = &ran.inputs;
    let mut counts = rustc_hash::FxHashMap::default();
    inputs.iter().for_each(|given| *counts.entry(&given.stack).or_insert(0) += 1);
    let is_repeated = |at: &usize| {
        counts[&inputs[*at].stack] > 1 || ran.leaps.iter().any(|leapt| leapt.inputs.contains(at))
    };
    let first = (0..inputs.len()).filter(|at| !inputs[*at].is_secret).find(is_repeated);
    (0..inputs.len())
        .filter(|at| first.is_some_and(|first| inputs[first].stack == inputs[*at].stack))
        .collect()
}

/// The inputs of a run without some of its requests. A number before them that was their count is made the new one.
pub fn without_requests(ran: &Ran, dropped: std::ops::Range<usize>) -> Option<Inputs> {
    let starts = request_starts(ran);
    let lost = *starts.get(dropped.start)?..starts.get(dropped.end).copied().unwrap_or(ran.inputs.len());
    let counts =
        [starts.len(), starts.len().checked_sub(dropped.len())?].map(|count| (count as u64).to_le_bytes());
    let mut inputs = Inputs::default();
    for (at, Given { is_secret, bytes, .. }) in
        ran.inputs.iter().enumerate().filter(|(at, _)| !lost.contains(at))
    {
        let is_count = at < starts[0] && !is_secret && counts[0].starts_with(bytes);
        let own = if *is_secret { &mut inputs.secret } else { &mut inputs.public };
        own.push(if is_count { counts[1][..bytes.len()].to_vec() } else { bytes.clone() });
    }
    Some(inputs)
}
