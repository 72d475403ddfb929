//! Runs one program on given inputs.

use super::question::rounding;
use super::states::of_table;
use super::{Error, Program};
use crate::base::{Deadline, Int, did_you_mean, parse_int};
use crate::interpret::{Code, Stop, Value};
use crate::report::{self, Division, Run, State};
use crate::syntax::{Diagnostic, ast};
use crate::term::Table;

pub struct Inputs<'a> {
    /// Each is `x=1`, `a[3]=7`, or `a[*]=1` for every cell that is not set by itself.
    pub settings: &'a [String],
    pub choices: &'a [String],
    pub division: Option<Division>,
    pub max_steps: u64,
    pub deadline: Deadline,
}

fn number(text: &str) -> Result<Int, String> {
    let text = text.trim().replace('−', "-");
    parse_int(text.strip_prefix('+').unwrap_or(&text))
        .ok_or_else(|| format!("`{text}` is not a whole number"))
}

fn apply(setting: &str, tree: &ast::Program, state: &mut [Value]) -> Result<(), String> {
    let (place, value) = setting.split_once('=').ok_or("expected NAME=VALUE or NAME[INDEX]=VALUE")?;
    let (place, value) = (place.trim(), number(value)?);
    let (name, index) = place
        .strip_suffix(']')
        .and_then(|place| place.split_once('['))
        .map_or((place, None), |(name, index)| (name.trim(), Some(index.trim())));
    let Some((var, _)) = tree.globals().find(|(_, info)| info.name == name) else {
        return Err(format!(
            "the program has no variable `{name}`{}",
            did_you_mean(name, tree.globals().map(|(_, info)| info.name.as_str()))
        ));
    };
    match (&mut state[var.slot()], index) {
        (Value::Int(slot), None) => *slot = value,
        (Value::Array(table), Some("*")) => table.default = value,
        (Value::Array(table), Some(index)) => drop(table.cells.insert(number(index)?, value)),
        (Value::Int(_), Some(_)) => return Err(format!("`{name}` is an integer, not an array")),
        (Value::Array(_), None) => {
            return Err(format!("`{name}` is an array: set a cell, as in `{name}[0]=1`"));
        }
    }
    Ok(())
}

fn stored(tree: &ast::Program, state: &[Value]) -> State {
    let value = |value: &Value| match value {
        Value::Int(value) => report::Value::Int(value.to_string()),
        Value::Array(table) => of_table(table, usize::MAX),
    };
    tree.globals().map(|(var, info)| (info.name.clone(), value(&state[var.slot()]))).collect()
}

pub fn run(mut program: Program, inputs: &Inputs) -> Result<Run, Error> {
    program.tree.rounding = rounding(inputs.division, &program.tree);
    let tree = &program.tree;
    let mut state: Vec<Value> = tree.vars.iter().map(|info| Value::zero(info.array)).collect();
    for setting in inputs.settings {
        apply(setting, tree, &mut state)
            .map_err(|reason| Error::general("", format!("--set {setting}: {reason}")))?;
    }
    for value in &mut state {
        if let Value::Array(Table { default, cells }) = value {
            cells.retain(|_, cell| cell != default);
        }
    }
    let mut choices = Table::default();
    for (at, choice) in inputs.choices.iter().filter(|choice| !choice.trim().is_empty()).enumerate() {
        choices.set(
            at.into(),
            number(choice).map_err(|reason| Error::general("", format!("--choices: {reason}")))?,
        );
    }
    let ended = Code::new(tree, &tree.body, false)
        .run(&state, &choices, inputs.max_steps, inputs.deadline)
        .map_err(|stop| match stop {
        Stop::Assumption(span, _) => program.error(Diagnostic::at(span, stop.to_string())),
        Stop::Steps(_) => Error::general(&program.name, format!("{stop} (--max-steps raises it)")),
        Stop::Time => Error::general(&program.name, format!("{stop} (--timeout raises it)")),
        Stop::Number | Stop::Memory => Error::general(&program.name, stop.to_string()),
    })?;
    let texts = |values: &[Int]| values.iter().map(Int::to_string).collect();
    Ok(Run {
        initial: stored(tree, &state),
        end: stored(tree, &ended.state),
        choices: texts(&ended.choices),
        outputs: texts(&ended.outputs),
        steps: Some(ended.steps.to_string()),
        ..Run::default()
    })
}
