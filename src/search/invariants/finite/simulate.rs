//! Runs the circuit of a turn again and again on small numbers, as two runs side by side.

use fastrand::Rng;
use rustc_hash::FxHashMap;

use super::archive::Archive;
use super::shape::Limit;
use super::turn::{Happening, Turn};
use crate::kernel::circuit::{Owner, Tape, Wire};
use crate::kernel::operation::OpKind;
use crate::search::clauses::{Row, Samples};

/// An input is below one of these. It mostly keeps to one of them throughout a history.
const SMALL: [u64; 4] = [2, 4, 11, 17];
const OTHER_ONE_IN: u8 = 3;
/// In every other history, one input in so many is one of the program's numbers, or any.
const RARE_ONE_IN: u8 = 12;
/// The public inputs of a turn are those of the last, with one of these chances in a hundred.
const REPEATED: [u8; 4] = [0, 0, 30, 70];
/// One small value in so many is left out of every other history, so that the other requests can fill a table.
const LEFT_OUT_ONE_IN: u8 = 4;
/// Most random requests are refused. So a history borrows one of these numbers of those that have done something, and
/// makes one of them in so many turns of ten. One input in so many is then drawn anew.
const BORROWED: [usize; 4] = [0, 6, 15, 60];
const BORROWING_IN_TEN: u8 = 8;
const REDRAWN_ONE_IN: u8 = 8;
/// While there are fewer samples than this, it does up to so many times its work.
const ENOUGH_ROWS: usize = 15_000;
const OVERTIME: usize = 4;
/// The lengths of histories. After each come some that go on from rare states.
const LENGTHS: [usize; 4] = [20, 60, 100, 300];
const SEQUELS: usize = 8;
const SEQUEL_LENGTH: usize = 25;

/// The two runs of a turn.
pub struct Pair {
    /// For each kept place, its value after the turn in each run.
    pub next: Vec<[Wire; 2]>,
    /// What a pair that counts makes 1.
    pub conditions: Vec<Wire>,
    /// Each flag that must not be 1, with how many of the conditions come before it, and what it goes beyond.
    pub faults: Vec<Fault>,
}

type Fault = (Wire, usize, Option<(Limit, Wire)>);

pub enum Simulated {
    Samples(Samples),
    /// The shape is too small for these indices.
    Beyond(Vec<(Limit, i64)>),
    /// The runs have shown different things.
    Leak,
}

impl Pair {
    pub fn of(turn: &mut Turn) -> Pair {
        let places = Vec::from_iter(turn.kept.iter().map(|kept| kept.place));
        let firsts = Vec::from_iter(places.into_iter().map(|place| turn.get(place)));
        let circuit = &mut turn.circuit;
        let next = firsts.into_iter().map(|wire| [wire, circuit.twin(wire)]).collect();
        let mut pair = Pair { next, conditions: Vec::new(), faults: Vec::new() };
        for happening in &turn.happenings {
            let mut differs = |wire: Wire| {
                let twin = circuit.twin(wire);
                circuit.apply(OpKind::Ne.wide(), wire, twin)
            };
            let before = pair.conditions.len();
            match *happening {
                Happening::Seen { guard, item } | Happening::Released { guard, item } => {
                    let [parts, differs] = [differs(guard), differs(item)];
                    let shows = circuit.all(&[guard, differs]);
                    pair.faults.push((parts, before, None));
                    match happening {
                        Happening::Seen { .. } => pair.faults.push((shows, before, None)),
                        _ => pair.conditions.push(circuit.not(shows)),
                    }
                }
                Happening::Assumed(flag) => pair.conditions.extend([flag, circuit.twin(flag)]),
                Happening::Beyond { flag, limit, index } => {
                    pair.faults.push((flag, before, Some((limit, index))))
                }
            }
        }
        pair.faults.retain(|(flag, ..)| circuit.value(*flag) != Some(0));
        pair
    }
}

struct Simulator {
    tape: Tape,
    random: Rng,
    /// The places on the tape of each kept symbol, with its mask, and those of each input.
    kept: Vec<([usize; 2], u64)>,
    inputs: Vec<([usize; 2], u64)>,
    /// The inputs of turns that have done something rare, and the indices of those that this history borrows.
    requests: Vec<Vec<u64>>,
    borrowed: Vec<usize>,
}

impl Simulator {
    fn borrow_requests(&mut self) {
        let count = BORROWED[self.random.usize(..BORROWED.len())].min(self.requests.len());
        self.borrowed = (0..count).map(|_| self.random.usize(..self.requests.len())).collect();
    }

    fn keep_request(&mut self) {
        self.requests.push(self.inputs.iter().map(|([first, _], _)| self.tape.values[*first]).collect());
    }

    /// With `is_alike`, the second run gets the first one's new secrets.
    fn draw(&mut self, style: u64, is_alike: bool) {
        let mut style = Rng::with_seed(style);
        let has_rare = style.bool();
        let leaves_out = style.bool();
        let repeats = self.random.u8(..100) < REPEATED[style.usize(..REPEATED.len())];
        let borrowed = self.random.choice(&self.borrowed).filter(|_| self.random.u8(..10) < BORROWING_IN_TEN);
        for (at, ([first, second], mask)) in self.inputs.iter().enumerate() {
            let random = &mut self.random;
            let [usual, other] = [&mut style, random].map(|source| SMALL[source.usize(..SMALL.len())]);
            let omissions = style.u64(..);
            let is_left_out =
                |value: &u64| leaves_out && Rng::with_seed(omissions ^ value).u8(..LEFT_OUT_ONE_IN) == 0;
            if repeats && first == second {
                continue;
            }
            let below = if random.u8(..OTHER_ONE_IN) == 0 { other } else { usual };
            let lent = borrowed
                .filter(|_| random.u8(..REDRAWN_ONE_IN) != 0)
                .map(|request| self.requests[*request][at]);
            let drawn = match random.choice(&self.tape.constants) {
                Some(constant) if has_rare && random.u8(..RARE_ONE_IN) == 0 => {
                    if random.bool() {
                        *constant
                    } else {
                        random.u64(..)
                    }
                }
                _ => (0..below).map(|_| random.u64(..below)).find(|value| !is_left_out(value)).unwrap_or(0),
            };
            let value = lent.unwrap_or(drawn);
            self.tape.values[*second] = if is_alike { value } else { value ^ random.u64(1..SMALL[3]) } & mask;
            self.tape.values[*first] = value & mask;
        }
        self.tape.run();
    }

    fn values(&self, wires: &[[usize; 2]]) -> Vec<[u64; 2]> {
        wires.iter().map(|own| own.map(|place| self.tape.values[place])).collect()
    }

    /// Moves on to a state, and gives its row.
    fn advance(&mut self, values: Vec<[u64; 2]>) -> Row {
        for ((own, mask), values) in self.kept.iter().zip(&values) {
            (0..2).for_each(|side| self.tape.values[own[side]] = values[side] & mask);
        }
        values.into_iter().map(|[first, second]| (first.cast_signed(), first != second)).collect()
    }
}

/// Simulates about so many gates, and at least one history of each length.
pub fn simulate(turn: &mut Turn, pair: &Pair, archive: &mut Archive, work: usize) -> Simulated {
    let Turn { circuit, kept, .. } = turn;
    let cells = Vec::from_iter(kept.iter().map(|own| own.place));
    let entries = Vec::from_iter(kept.iter().map(|own| [own.entry, circuit.twin(own.entry)]));
    let symbols = Vec::from_iter(kept.iter().map(|own| [own.symbol, circuit.twin(own.symbol)]));
    let faults = pair
        .faults
        .iter()
        .flat_map(|(flag, _, beyond)| beyond.map(|(_, index)| index).into_iter().chain([*flag]));
    let roots =
        [&entries, &symbols, &pair.next].into_iter().flatten().flatten().chain(&pair.conditions).copied();
    let tape = Tape::new(circuit, &Vec::from_iter(roots.chain(faults)));
    let places =
        |wires: &[[Wire; 2]]| Vec::from_iter(wires.iter().map(|own| own.map(|wire| tape.place(wire))));
    let [entries, symbols, next] = [&entries, &symbols, &pair.next].map(|wires| places(wires));
    let mut by_serial: FxHashMap<u32, ([usize; 2], u64)> = FxHashMap::default();
    for (place, symbol) in &tape.symbols {
        let (own, _) = by_serial.entry(symbol.serial).or_insert(([*place; 2], symbol.mask));
        own[usize::from(symbol.owner == Owner::Second)] = *place;
    }
    let (mut own, inputs): (Vec<_>, Vec<_>) =
        by_serial.into_values().partition(|(own, _)| symbols.contains(own));
    own.sort_by_key(|(own, _)| symbols.iter().position(|other| other == own));
    let conditions = Vec::from_iter(pair.conditions.iter().map(|flag| tape.place(*flag)));
    let flags = Vec::from_iter(pair.faults.iter().map(|(flag, ..)| tape.place(*flag)));
    let turns = (work / tape.wires.len()).max(LENGTHS.iter().sum());
    let mut simulator = Simulator {
        tape,
        random: Rng::with_seed(0),
        kept: own,
        inputs,
        requests: Vec::new(),
        borrowed: Vec::new(),
    };
    let mut samples = Samples::new(entries.len());
    let mut beyond = Vec::new();
    let mut taken = 0;
    let histories =
        LENGTHS.into_iter().cycle().flat_map(|length| [Some(length)].into_iter().chain([None; SEQUELS]));
    for (style, length) in (0..).zip(histories) {
        simulator.borrow_requests();
        simulator.draw(style, false);
        let mut start = simulator.values(&entries);
        // A cell that an earlier shape did not have has not been written.
        if let Some(state) = length.is_none().then(|| archive.choose(&mut simulator.random)).flatten() {
            start.iter_mut().zip(&cells).for_each(|(own, place)| *own = *state.get(place).unwrap_or(own));
        }
        let mut before = simulator.advance(start);
        samples.add(&before, length.is_none().then_some(&before));
        let length = length.unwrap_or(SEQUEL_LENGTH);
        let mut is_faithful = true;
        for _ in 0..length {
            let counts = [false, true].into_iter().any(|is_alike| {
                simulator.draw(style, is_alike);
                conditions.iter().all(|place| simulator.tape.values[*place] != 0)
            });
            let Tape { values, .. } = &simulator.tape;
            let fault = flags.iter().position(|place| values[*place] != 0).map(|at| pair.faults[at].2);
            match fault {
                _ if !counts => continue,
                Some(Some((limit, index))) if is_faithful => {
                    beyond.push((limit, simulator.tape.value(index).cast_signed()))
                }
                Some(None) if beyond.is_empty() => return Simulated::Leak,
                _ => {}
            }
            is_faithful &= fault.is_none();
            // Past its first fault, a history says nothing of the program, but it may point to further cells.
            let others =
                pair.faults.iter().zip(&flags).filter(|(_, place)| fault.is_some() && values[**place] != 0);
            let others = others.filter_map(|((.., own), _)| {
                own.map(|(limit, index)| (limit, simulator.tape.value(index).cast_signed()))
            });
            beyond.extend(others.filter(|(limit, index)| {
                matches!(limit, Limit::Cells(_)) && (0..SMALL[3] as i64).contains(index)
            }));
            let values = simulator.values(&next);
            let row = simulator.advance(values.clone());
            let state = || cells.iter().copied().zip(values.iter().copied()).collect();
            if is_faithful && archive.note(&cells, [&before, &row], state) {
                simulator.keep_request();
            }
            samples.add(&row, Some(&before));
            before = row;
        }
        taken += length;
        let most = if samples.rows() < ENOUGH_ROWS { OVERTIME * turns } else { turns };
        if taken >= most || (!beyond.is_empty() && taken >= LENGTHS.iter().sum()) {
            break;
        }
    }
    if beyond.is_empty() { Simulated::Samples(samples) } else { Simulated::Beyond(beyond) }
}
