//! A weak topological order of a graph: its strongly connected components in topological order, and in each one a
//! head and then the same order of the rest.

use crate::base::deep;

/// Where a node is in the order. One that heads a loop also has the position of that loop's last node.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Place {
    pub position: usize,
    pub end: usize,
}

struct Sorter<'a> {
    successors: &'a [Vec<usize>],
    /// Tarjan's number of each node that has been visited. It is [`DONE`] once its component is known.
    numbers: Vec<Option<usize>>,
    visited: usize,
    stack: Vec<usize>,
    places: Vec<Place>,
    /// Nodes are placed from the last to the first.
    free: usize,
}

const DONE: usize = usize::MAX;

/// `successors` lists the edges of each node.
pub fn weak_topological_order(successors: &[Vec<usize>], root: usize) -> Vec<Place> {
    let nodes = successors.len();
    let mut sorter = Sorter {
        successors,
        numbers: vec![None; nodes],
        visited: 0,
        stack: Vec::new(),
        places: vec![Place::default(); nodes],
        free: nodes,
    };
    for node in std::iter::once(root).chain(0..nodes) {
        sorter.reach(node);
    }
    sorter.places
}

impl Sorter<'_> {
    /// The lowest number of an open node that this one leads to.
    fn reach(&mut self, node: usize) -> usize {
        self.numbers[node].unwrap_or_else(|| deep(|| self.visit(node)))
    }

    fn reach_successors(&mut self, node: usize) -> usize {
        let successors = self.successors;
        successors[node].iter().rev().map(|next| self.reach(*next)).min().unwrap_or(DONE)
    }

    fn visit(&mut self, node: usize) -> usize {
        let number = self.visited;
        self.visited += 1;
        self.numbers[node] = Some(number);
        let height = self.stack.len();
        self.stack.push(node);
        let lowest = self.reach_successors(node);
        if lowest < number {
            return lowest;
        }
        // The node heads a component. Without it, the rest of that is sorted afresh.
        self.stack.drain(height..).for_each(|member| self.numbers[member] = None);
        self.numbers[node] = Some(DONE);
        let end = self.free - 1;
        self.reach_successors(node);
        self.free -= 1;
        self.places[node] = Place { position: self.free, end };
        DONE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_edge_leads_forwards_or_to_the_head_of_a_loop_around_it() {
        for seed in 0..2000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let nodes = random.usize(1..12);
            let graph: Vec<Vec<usize>> =
                (0..nodes).map(|_| (0..random.usize(..3)).map(|_| random.usize(..nodes)).collect()).collect();
            let places = weak_topological_order(&graph, 0);
            for (from, to) in (0..nodes).flat_map(|from| graph[from].iter().map(move |to| (from, *to))) {
                assert!(places[from].position <= places[to].end, "seed {seed}");
            }
            let mut positions = Vec::from_iter(places.iter().map(|place| place.position));
            positions.sort();
            assert!(positions.into_iter().eq(0..nodes), "seed {seed}");
        }
    }
}
