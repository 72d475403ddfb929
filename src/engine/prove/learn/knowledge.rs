//! What is believed at the head of each loop: which variables are equal, and the facts so far.

use rustc_hash::{FxHashMap, FxHashSet};

use super::super::vocabulary::{Vocabulary, hints};
use super::relevance::Relevance;
use super::sites::{Sample, Site, Survey};
use super::table::Table;
use super::tape::Tape;
use crate::core::{Cmd, Goal, Scope, Side, Var, VarSet};
use crate::logic::certificate::Runs;
use crate::term::Term;

const DIFFERENCE_SEARCHES: usize = 2;

pub struct Fact {
    pub site: Site,
    pub formula: Term,
    /// The fact for whose proof it was learnt.
    pub parent: Option<usize>,
    /// Whether it is given up as soon as it fails, as no claim has asked for it.
    pub is_optional: bool,
    pub is_held: bool,
}

pub struct Head {
    pub table: Table,
    pub equal: Vec<Var>,
    /// The variables that matter here, and those that the loop sets.
    pub variables: Vec<usize>,
    pub writes: VarSet,
    /// The formulas that are held, or have failed.
    pub tried: FxHashSet<Term>,
}

#[derive(Default)]
pub struct Knowledge {
    pub heads: FxHashMap<Site, Head>,
    pub facts: Vec<Fact>,
}

/// What the first beliefs at a head are drawn from.
pub struct Sources<'s> {
    pub goal: &'s Goal,
    pub relevance: &'s Relevance,
    pub vocabulary: &'s Vocabulary,
}

impl Knowledge {
    pub fn add(&mut self, site: Site, formula: Term, parent: Option<usize>, is_optional: bool) {
        if let Some(head) = self.heads.get_mut(&site).filter(|_| !is_optional) {
            head.tried.insert(formula);
        }
        self.facts.push(Fact { site, formula, parent, is_optional, is_held: true });
    }

    /// The numbers of the facts that are held at a site.
    pub fn held(&self, site: Site) -> impl Iterator<Item = usize> {
        (0..self.facts.len()).filter(move |at| self.facts[*at].is_held && self.facts[*at].site == site)
    }

    /// A fact, the one that it was learnt for, and so on.
    pub fn lineage(&self, fact: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(fact), |fact| self.facts[*fact].parent)
    }

    /// The variables that are equal at a site. The first call sets up its head.
    pub fn equal(
        &mut self,
        sources: &Sources,
        survey: &mut Survey,
        site: Site,
        cmd: &Cmd,
        until_last: bool,
    ) -> Vec<Var> {
        if !self.heads.contains_key(&site) {
            self.open(sources, survey, site, cmd, until_last);
        }
        self.heads.get(&site).map_or(Vec::new(), |head| head.equal.clone())
    }

    fn open(&mut self, sources: &Sources, survey: &mut Survey, site: Site, cmd: &Cmd, until_last: bool) {
        let (Sources { goal, relevance, vocabulary }, sides) = (sources, site.1.sides());
        let (vars, [now, entry]) = (&goal.core[0].vars, [goal.final_symbols(), goal.entry_symbols()]);
        let mut samples = survey.samples.remove(&site).unwrap_or_default();
        if let Some(test) = cmd.test().filter(|_| until_last) {
            let going = Tape::of(test.term(&now[sides[0]]), vars.len());
            samples.retain(|sample: &Sample| going.holds(sample.view(0)));
        }
        let is_ghost = |slot: usize| vars[slot].scope == Scope::Ghost;
        let is_live = |slot: &usize| is_ghost(*slot) || vocabulary.is_live(goal, Side::Left, cmd, *slot);
        let footprint = goal.effects(Side::Left).of(cmd.alone());
        let matter: Vec<usize> = relevance.variables.ones().filter(is_live).collect();
        let touched = matter.iter().filter_map(|slot| Some((*slot, survey.touched.get(slot)?)));
        let mut table = Table::new(samples, touched.collect(), vars.len());

        let set = || matter.iter().copied().filter(|slot| footprint.writes.contains(*slot));
        let mut agree = |a: Term, b: Term| table.admits(a.agrees(b, Term::cell()));
        let equal: Vec<usize> =
            set().filter(|slot| site.1 == Runs::Both && agree(now[0][*slot], now[1][*slot])).collect();
        // Differences are what most facts are about, and a table that is drawn by chance has few.
        for slot in matter
            .iter()
            .filter(|slot| vocabulary.stored(goal, Side::Left).contains(**slot) && !equal.contains(slot))
        {
            (0..DIFFERENCE_SEARCHES).take_while(|_| !agree(now[0][*slot], now[1][*slot])).count();
        }
        let mut first_facts: Vec<Term> = Vec::new();
        for side in sides.iter().copied() {
            first_facts
                .extend(hints(goal, side, cmd, site.1 == Runs::Both).into_iter().map(|(hint, _)| hint));
            // A search does its work in its last iteration, and changes little before.
            let own = set().filter(|slot| {
                until_last && !is_ghost(*slot) && (side == Side::Left || !equal.contains(slot))
            });
            let unchanged = own.filter(|slot| agree(now[side][*slot], entry[side][*slot]));
            first_facts.extend(unchanged.map(|slot| now[side][slot].agrees(entry[side][slot], Term::cell())));
        }
        let variables = matter.iter().copied().filter(|slot| !is_ghost(*slot)).collect();
        let equal = equal.into_iter().map(|slot| Var(slot as u32)).collect();
        self.heads.insert(
            site,
            Head { table, equal, variables, writes: footprint.writes, tried: FxHashSet::default() },
        );
        first_facts.into_iter().for_each(|formula| self.add(site, formula, None, true));
    }
}
