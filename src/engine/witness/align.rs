//! Lines up the moves of two runs. Any alignment is sound; a good one reads well.

use crate::engine::loops::{Lap, Move};
use crate::syntax::ast::{Cmd, CmdKind};

/// What each run does at one point, if anything.
pub type Pair<'a, T> = [Option<&'a T>; 2];

impl<'p> Move<'p> {
    pub fn cmd(&self) -> &'p Cmd {
        let (Move::Do(cmd) | Move::Branch(cmd, ..) | Move::Loop(cmd, _) | Move::Execute(cmd, ..)) = self;
        cmd
    }

    /// Moves of one rank can be matched; of two that cannot, the lower goes first.
    fn rank(&self) -> u8 {
        match self {
            Move::Do(Cmd { kind: CmdKind::Assume(_), .. }) => 0,
            Move::Do(_) => 1,
            Move::Branch(..) => 2,
            Move::Execute(..) => 3,
            Move::Loop(..) => 4,
        }
    }
}

fn align<'a, T>(
    [mut left, mut right]: [&'a [T]; 2],
    order: impl Fn(&T, &T) -> std::cmp::Ordering,
) -> Vec<Pair<'a, T>> {
    let mut pairs = Vec::new();
    while !left.is_empty() || !right.is_empty() {
        let order = left.first().zip(right.first()).map_or(std::cmp::Ordering::Equal, |(a, b)| order(a, b));
        pairs.push([
            order.is_le().then(|| left.split_off_first()).flatten(),
            order.is_ge().then(|| right.split_off_first()).flatten(),
        ]);
    }
    pairs
}

pub fn moves<'a, 'p>(moves: [&'a [Move<'p>]; 2]) -> Vec<Pair<'a, Move<'p>>> {
    align(moves, |a, b| {
        if std::ptr::eq(a.cmd(), b.cmd()) { std::cmp::Ordering::Equal } else { a.rank().cmp(&b.rank()) }
    })
}

pub fn laps<'a, 'p>(laps: [&'a [Lap<'p>]; 2]) -> Vec<Pair<'a, Lap<'p>>> {
    align(laps, |a, b| matches!(a, Lap::Repeat(_)).cmp(&matches!(b, Lap::Repeat(_))))
}
