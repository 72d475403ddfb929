//! The order in which paths through a function go on, so that those which have parted meet again.
//!
//! It is a weak topological order in the sense of Bourdoncle: each loop is a stretch that starts with its head,
//! and all other edges lead forwards. If the path that is furthest behind always goes on, paths meet at the
//! first block that they share, and a loop turns only once all paths through its body are back. Only precision
//! and speed depend on it: any order is sound.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::block::{Block, Exit, Label};
use super::code::Code;
use super::topology::{Place, weak_topological_order};

/// A call that never returns runs on into the next function, so a graph is cut off at this size.
const MAX_BLOCKS: usize = 20_000;

/// Lower ranks go first. A path that turns a loop comes after its body, and an inner loop before an outer one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    position: usize,
    pub turns: bool,
    head: Reverse<usize>,
}

/// The blocks of one function. Each ends where the next one starts.
struct Order<'c> {
    blocks: FxHashMap<Label, (&'c Block, Place)>,
}

/// The order of each function in which paths have parted.
#[derive(Clone)]
pub struct Orders<'c> {
    code: &'c Code,
    known: FxHashMap<Label, Rc<Order<'c>>>,
    /// Where each computed jump has been seen to go, by the end of its block.
    computed: FxHashMap<Label, BTreeSet<Label>>,
}

impl<'c> Orders<'c> {
    pub fn new(code: &'c Code) -> Self {
        Orders { code, known: FxHashMap::default(), computed: FxHashMap::default() }
    }

    /// Adds the edge of a computed jump to the graph of a function. Says whether that has changed its order.
    pub fn discover(&mut self, entry: Label, from: &Block, to: Label) -> bool {
        let is_new = self.computed.entry(from.end).or_default().insert(to);
        is_new && self.known.remove(&entry).is_some()
    }

    fn successors(&self, block: &'c Block) -> impl Iterator<Item = Label> {
        let computed = self.computed.get(&block.end).into_iter().flatten().copied();
        block.exit.ways().iter().map(|way| way.label).chain(computed)
    }

    fn build(&self, entry: Label) -> Order<'c> {
        let mut labels = BTreeSet::from([entry]);
        let mut open = vec![entry];
        while let Some(label) = open.pop().filter(|_| labels.len() < MAX_BLOCKS) {
            open.extend(self.successors(self.code.block(label)).filter(|next| labels.insert(*next)));
        }
        let cut = |label: &Label| {
            let whole = self.code.block(*label);
            let inside = labels.range(label..).nth(1).filter(|next| **next < whole.end);
            self.code.block_until(*label, inside.copied())
        };
        let blocks = Vec::from_iter(labels.iter().map(cut));
        let index = |label: Label| blocks.binary_search_by_key(&label, |block| block.label).ok();
        let edges =
            Vec::from_iter(blocks.iter().map(|block| self.successors(block).filter_map(index).collect()));
        let places = weak_topological_order(&edges, labels.range(..entry).count());
        Order {
            blocks: blocks.iter().zip(places).map(|(block, place)| (block.label, (*block, place))).collect(),
        }
    }

    fn of(&mut self, entry: Label) -> &Order<'c> {
        if !self.known.contains_key(&entry) {
            self.known.insert(entry, Rc::new(self.build(entry)));
        }
        &self.known[&entry]
    }

    /// The block at a label of a function, cut short where another of its paths may join it.
    pub fn block(&mut self, entry: Label, label: Label) -> &'c Block {
        let code = self.code;
        self.of(entry).blocks.get(&label).map_or_else(|| code.block(label), |(block, _)| block)
    }

    /// The rank of a path that goes from one label of a function to another. It may come from [`Label::MAX`], which is nowhere.
    pub fn rank(&mut self, entry: Label, from: Label, to: Label) -> Rank {
        // Until a computed jump has been taken, nothing shows that it is inside a loop, so it goes first.
        let block = self.block(entry, to);
        if matches!(block.exit, Exit::Computed(_)) && !self.computed.contains_key(&block.end) {
            return Rank { position: 0, turns: false, head: Reverse(0) };
        }
        let order = self.of(entry);
        let place = |label: Label| order.blocks.get(&label).map(|(_, place)| *place);
        match (place(from), place(to)) {
            (Some(from), Some(head)) if (head.position..=head.end).contains(&from.position) => {
                Rank { position: head.end, turns: true, head: Reverse(head.position) }
            }
            (_, Some(next)) => Rank { position: next.position, turns: false, head: Reverse(0) },
            (_, None) => {
                Rank { position: usize::MAX, turns: to <= from && from != Label::MAX, head: Reverse(0) }
            }
        }
    }

    /// Whether a label is within the loop that another is the head of.
    pub fn is_inside(&mut self, entry: Label, head: Label, label: Label) -> bool {
        let blocks = &self.of(entry).blocks;
        let places = blocks.get(&head).zip(blocks.get(&label));
        places.is_some_and(|((_, head), (_, own))| (head.position..=head.end).contains(&own.position))
    }
}
