//! What a finding in compiled code tells: its requests, where its secret was stored, and what let that through.

use super::journal::{Journal, Write};
use super::places::{Owner, Places};
use super::wording::located;
use crate::base::hexadecimal;
use crate::explain::{Constants, Lap};
use crate::kernel::compiled::{Difference, Given, Ran};
use crate::kernel::flat::{Sight, Site};
use crate::report::Located;

/// The most stores, tests, and fields of one input that are told.
const MAX_STORES: usize = 6;
const MAX_TESTS: usize = 3;
const MAX_FIELDS: usize = 8;

pub struct Story<'s> {
    pub places: &'s Places<'s>,
    pub ran: &'s Ran,
    /// The inputs with which its requests start.
    pub starts: Vec<usize>,
    pub journal: &'s Journal,
}

/// A few bytes as a number, and more as they are.
fn number(bytes: &[u8], is_signed: bool) -> Result<i128, String> {
    if bytes.len() > size_of::<u64>() {
        return Err(format!("hex {}", hexadecimal(bytes)));
    }
    let is_negative = is_signed && bytes.last().is_some_and(|last| last.cast_signed() < 0);
    Ok(bytes.iter().rfold(-i128::from(is_negative), |value, byte| value << u8::BITS | i128::from(*byte)))
}

fn answer(bytes: &[u8]) -> String {
    number(bytes, false).map_or_else(|text| text, |value| value.to_string())
}

impl Story<'_> {
    /// The request that the run was in after so many inputs, from 1.
    fn request(&self, inputs: usize) -> usize {
        self.starts.partition_point(|start| *start < inputs)
    }

    fn during(&self, inputs: usize) -> String {
        Some(self.request(inputs))
            .filter(|request| *request > 0)
            .map_or_else(String::new, |request| format!("in request {request} "))
    }

    fn fields(&self, given: &Given) -> Vec<(String, String)> {
        let call = self.places.own(&given.stack);
        let name = self.places.variable(given).unwrap_or_else(|| "input".to_owned());
        let text = self.places.text(&call.file);
        let constants = Constants::of(text.as_ref().map_or("", |text| text.text()));
        let variables = self.places.harness.symbols.variables(call.site, &|own, _| own == name);
        let declared =
            variables.into_iter().filter(|own| own.line <= call.line as u64).max_by_key(|own| own.line);
        let fields = declared.into_iter().flat_map(|own| own.fields).filter_map(|field| {
            let bytes = given
                .bytes
                .get(usize::try_from(field.offset).ok()?..)?
                .get(..usize::try_from(field.bytes).ok()?)?;
            let own =
                field.path.strip_prefix('.').map_or_else(|| format!("{name}{}", field.path), str::to_owned);
            let value = number(bytes, field.is_signed).ok()?;
            let named =
                field.names.into_iter().find(|(own, _)| i128::from(*own) == value).map(|(_, name)| name);
            let value =
                named.unwrap_or_else(|| constants.spelt(own.rsplit('.').next().unwrap_or(&own), value));
            Some((own, value))
        });
        let fields = Vec::from_iter(fields.take(MAX_FIELDS + 1));
        if (1..=MAX_FIELDS).contains(&fields.len()) { fields } else { vec![(name, answer(&given.bytes))] }
    }

    pub fn laps(&self) -> Vec<Lap> {
        let starts = &self.starts;
        let Some(first) = starts.first().map(|at| &self.ran.inputs[*at]) else { return Vec::new() };
        let server =
            Vec::from_iter(self.places.trail(&first.stack).calls.iter().map(|call| call.function.clone()));
        let ends = starts.iter().skip(1).copied().chain([self.ran.inputs.len()]);
        let lap = |(start, end): (usize, usize)| {
            let public = self.ran.inputs[start..end].iter().filter(|given| !given.is_secret);
            let outputs =
                self.journal.outputs.iter().filter(|(inputs, _)| (start + 1..=end).contains(inputs));
            let leapt = self.ran.leaps.iter().find(|leapt| leapt.inputs.contains(&start));
            let mut lap = Lap {
                fields: public.flat_map(|given| self.fields(given)).collect(),
                calls: Vec::new(),
                outputs: outputs
                    .filter_map(|(_, bytes)| self.ran.outputs.get(bytes.clone()))
                    .map(answer)
                    .collect(),
                times: leapt.map(|leapt| (u128::from(leapt.leap.count) + 1).to_string()),
            };
            let sites = (start + 1..=end).filter_map(|inputs| self.journal.sites.get(&inputs)).flatten();
            for call in sites.flat_map(|site| self.places.calls(*site)) {
                (call.owner == Owner::User && !server.contains(&call.function))
                    .then(|| lap.call(&call.function));
            }
            lap
        };
        starts.iter().copied().zip(ends).map(lap).collect()
    }

    fn chain(&self, label: u32) -> impl Iterator<Item = &Write> {
        std::iter::successors(self.journal.write(label), |write| self.journal.write(write.source))
    }

    fn name(&self, write: &Write) -> Option<String> {
        self.places.harness.symbols.global(self.places.own(&write.stack).site, write.address)
    }

    /// Where the secret of a difference was stored on its way, first to last.
    pub fn stores(&self, difference: &Difference) -> Vec<Located> {
        let event = difference.events[0];
        let label = match event.sight {
            Sight::Output => usize::try_from(event.values[1]).ok().and_then(|at| self.journal.shown.get(at)),
            _ => self.journal.decided.get(&event.site),
        };
        let mut stores = Vec::new();
        let mut read_after = self.inputs_at(difference);
        for write in label.into_iter().flat_map(|label| self.chain(*label)).filter(|write| write.is_secret) {
            // What stays on the stack within one request is only passed on.
            let rests =
                self.request(std::mem::replace(&mut read_after, write.inputs)) != self.request(write.inputs);
            let place = self
                .name(write)
                .map(|name| format!("in `{name}`"))
                .or_else(|| rests.then(|| "here".to_owned()));
            let store = |place| {
                located(
                    &self.places.own(&write.stack),
                    format!("{}the secret is stored {place}", self.during(write.inputs)),
                )
            };
            stores.extend(place.filter(|_| write.source != 0).map(store));
        }
        stores.dedup_by_key(|store| (store.line, store.file.clone()));
        stores.truncate(MAX_STORES);
        stores.reverse();
        stores
    }

    /// How many inputs the run had taken at a difference in its output.
    fn inputs_at(&self, difference: &Difference) -> usize {
        let position = usize::try_from(difference.events[0].values[1]).unwrap_or(usize::MAX);
        let output = self
            .journal
            .outputs
            .iter()
            .find(|(_, bytes)| difference.sight == Sight::Output && bytes.contains(&position));
        output.map_or(self.ran.inputs.len(), |(inputs, _)| *inputs)
    }

    /// The last tests before a difference that read what an earlier request had stored, and those stores.
    pub fn causes(&self, difference: &Difference) -> Vec<Located> {
        let request = self.request(self.inputs_at(difference));
        let is_users =
            |stack: &[Site]| self.places.trail(stack).callee().is_none() && self.places.own(stack).line > 0;
        let earlier = |label: &u32| {
            let mut older = self.chain(*label).filter(|write| self.request(write.inputs) < request);
            older
                .next()
                .filter(|write| self.request(write.inputs) > 0)
                .and_then(|write| Some((write, self.name(write)?)))
        };
        let mut tests: Vec<Located> = Vec::new();
        let mut sources = Vec::new();
        let own = self
            .journal
            .tests
            .iter()
            .filter(|test| request > 0 && self.request(test.inputs) == request && is_users(&test.stack));
        for test in own {
            let read = Vec::from_iter(test.sources.iter().filter_map(earlier));
            let place = located(
                &self.places.own(&test.stack),
                format!("in request {request} this test lets the secret go on"),
            );
            if !read.is_empty()
                && tests.len() < MAX_TESTS
                && !tests.iter().any(|other| other.line == place.line)
            {
                tests.push(place);
                sources.extend(read);
            }
        }
        sources.sort_by_key(|(write, _)| write.inputs);
        let source = |(write, name): (&Write, String)| {
            let set = self.request(write.inputs);
            let value = Some(write.value)
                .filter(|value| *value <= u8::MAX.into())
                .map_or_else(String::new, |value| format!(" to {value}"));
            located(&self.places.own(&write.stack), format!("request {set} sets `{name}`{value}"))
        };
        let mut causes = Vec::from_iter(sources.into_iter().map(source));
        causes.dedup();
        [causes, tests].concat()
    }
}
