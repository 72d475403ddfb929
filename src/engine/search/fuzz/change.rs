//! How the secrets of the second run differ from those of the first.

use super::input::{Read, Supply};

/// A single cell that is changed is one of the last so many, and a large change is below this.
const LATEST_CELLS: usize = 4;
const FAR_CHANGE: i128 = 100_000;
/// A middling change, which moves a value out of a small range and changes its parity.
const MIDDLING_CHANGE: i128 = 101;

/// A parameter and an index.
type Cell = (u32, i128);

#[derive(Clone, Copy)]
enum Extent {
    All,
    Group,
    /// The cells that were read last are the least likely to have been released.
    LateCell,
    /// Two cells move against each other, which keeps a total that is released.
    Transfer,
}

/// Each as often as it is drawn. The last is only for runs that release something.
const EXTENTS: [Extent; 5] = [Extent::All, Extent::LateCell, Extent::Group, Extent::Group, Extent::Transfer];

#[derive(Clone, Copy, Default)]
pub struct Change {
    /// A bit for each group of secrets.
    pub secrets: u64,
    /// The one cell among those, if it is not all, and one that changes the other way.
    pub only: Option<Cell>,
    pub against: Option<Cell>,
    pub by: i128,
}

/// The bit of a secret's cell. Each secret has a few, so that its cells can be changed apart.
pub fn group(rank: u32, index: i128) -> u64 {
    const GROUPS: u32 = 4;
    1 << ((rank * GROUPS + index.rem_euclid(GROUPS.into()) as u32) % u64::BITS)
}

impl Change {
    /// What it adds to a cell, which is in this group of secrets.
    pub fn of(self, group: u64, cell: Cell) -> i128 {
        match () {
            () if group & self.secrets == 0 => 0,
            () if self.against == Some(cell) => -self.by,
            () if self.only.is_none_or(|only| only == cell) => self.by,
            () => 0,
        }
    }

    pub fn is_small(self) -> bool {
        self.by.unsigned_abs() < MIDDLING_CHANGE.unsigned_abs()
    }

    /// Changes some of the suspected secrets, a little or a lot.
    pub fn random(supply: &mut Supply, suspects: u64, releases: bool) -> Change {
        let Supply { values, given, parameters, .. } = supply;
        let is_suspect = |read: &&Read| {
            parameters[read.parameter as usize]
                .secret
                .is_some_and(|rank| group(rank, read.index) & suspects != 0)
        };
        let cells = || given.reads.iter().rev().filter(is_suspect).map(|read| (read.parameter, read.index));
        let mut change = Change { secrets: suspects, ..Change::default() };
        match EXTENTS[usize::from(values.random.u8(..EXTENTS.len() as u8 - u8::from(!releases)))] {
            Extent::All => {}
            Extent::Group => {
                let groups =
                    Vec::from_iter((0..u64::BITS).map(|bit| 1 << bit).filter(|bit| suspects & bit != 0));
                change.secrets = values.pick(&groups).unwrap_or(0);
            }
            Extent::LateCell => change.only = cells().take(values.random.usize(1..=LATEST_CELLS)).last(),
            Extent::Transfer => {
                change.only = values.pick(&Vec::from_iter(cells()));
                let is_partner =
                    |cell: &Cell| change.only.is_some_and(|only| only.0 == cell.0 && only != *cell);
                let mut partners = Vec::from_iter(cells().filter(is_partner));
                partners.sort_by_key(|cell| change.only.map(|only| only.1.abs_diff(cell.1)));
                change.against = values.pick(&partners[..partners.len().min(LATEST_CELLS)]);
            }
        }
        let far = values.random.i128(-FAR_CHANGE..FAR_CHANGE);
        Change { by: values.pick(&[1, 1, -1, 2, MIDDLING_CHANGE, far]).unwrap_or(1), ..change }
    }
}
