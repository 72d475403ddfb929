//! Decides where a run starts, and takes out of libc what is not modelled.

use std::collections::BTreeMap;

use super::instruction::{Arity, Body, Instruction};
use super::module::Module;
use super::primitive::Primitive;
use super::status::hide_exit_status;

/// The exports that start a program, and a library.
const PROGRAM: &str = "_start";
const REACTOR: &str = "_initialize";

const CONSTRUCTORS: &str = "__wasm_call_ctors";
const DESTRUCTORS: &str = "__wasm_call_dtors";

struct Functions<'a> {
    module: &'a mut Module,
    exports: &'a BTreeMap<String, u32>,
}

/// Adds the function that starts a run. `start` is the module's own start function.
pub fn set_entry(
    module: &mut Module,
    exports: &BTreeMap<String, u32>,
    start: Option<u32>,
    entry: Option<&str>,
) -> Result<(), String> {
    let mut functions = Functions { module, exports };
    let code = functions.boot(start, entry.unwrap_or("main"))?;
    functions.fix_canary();
    module.entry = module.bodies.len() as u32;
    module.bodies.push(Body::supplied(Arity::default(), &code));
    exports.get(PROGRAM).inspect(|program| hide_exit_status(module, **program));
    Ok(())
}

impl Functions<'_> {
    /// The functions with this name in the name section. Each file may have a `static` one.
    fn all_named(&self, name: &str) -> impl Iterator<Item = u32> {
        let is_it = move |(index, own): &(&u32, &String)| {
            *own == name && (**index as usize) < self.module.bodies.len()
        };
        self.module.names.iter().filter(is_it).map(|(index, _)| *index)
    }

    /// The first of them. An export of that name may be a wrapper around it.
    fn own(&self, name: &str) -> Option<u32> {
        self.all_named(name).next()
    }

    /// The same, or else the export.
    fn named(&self, name: &str) -> Option<u32> {
        self.own(name).or_else(|| self.exports.get(name).copied())
    }

    fn arity(&self, function: u32) -> Arity {
        self.module.bodies[function as usize].arity
    }

    fn callees(&self, function: u32) -> impl Iterator<Item = u32> {
        self.module.bodies[function as usize].calls().map(|(_, callee)| callee)
    }

    fn is_stripped_program(&self) -> bool {
        let first_callee = self.exports.get(PROGRAM).and_then(|program| self.callees(*program).next());
        first_callee.is_some_and(|callee| !self.module.names.contains_key(&callee))
            && self.own(PROGRAM).is_none()
    }

    /// libc draws a stack protector's canary at random, which is not modelled. It keeps its first value.
    fn fix_canary(&mut self) {
        let index = self.named("__wasilibc_init_ssp").map(|index| &mut self.module.bodies[index as usize]);
        if let Some(body) = index.filter(|body| body.arity.results == 0) {
            *body = Body::supplied(body.arity, &[]);
        }
    }

    /// The module's own start, its constructors, the entry, and its destructors, which flush the output.
    fn boot(&self, start: Option<u32>, name: &str) -> Result<Vec<Instruction>, String> {
        let program = self.exports.get(PROGRAM).copied();
        let exported = program.filter(|_| name == "main").or_else(|| self.exports.get(name).copied());
        if exported.is_none() && self.all_named(name).count() > 1 {
            return Err(format!("it has several functions `{name}`; link it with -Wl,--export={name}"));
        }
        let entry = exported.or_else(|| self.own(name)).ok_or_else(|| {
            format!(
                "it has no function `{name}`; name the entry with --entry, and link it with -Wl,--export=NAME"
            )
        })?;
        if self.arity(entry).parameters > 0 && name != "main" {
            return Err(format!(
                "the entry `{name}` has parameters; take inputs from impleak_secret and impleak_public"
            ));
        }
        let starts_alike =
            program.is_some_and(|program| self.callees(program).next() == self.callees(entry).next());
        if self.is_stripped_program() && self.named(CONSTRUCTORS).is_none() && !starts_alike {
            return Err(format!(
                "its constructors cannot be found, to run them before `{name}`; link it without -s, or with -mexec-model=reactor"
            ));
        }
        // Whether an entry calls these itself depends on the libc, and on what the linker was told to export.
        let left_to_us = |name: &str| {
            self.named(name).filter(|function| self.callees(entry).all(|callee| callee != *function))
        };
        let initialiser = self.exports.get(REACTOR).copied().filter(|_| program.is_none());
        let constructors = initialiser.or_else(|| left_to_us(CONSTRUCTORS));
        let destructors = left_to_us(DESTRUCTORS);

        let mut code = Vec::new();
        for function in start.into_iter().chain(constructors).chain([entry]).chain(destructors) {
            code.extend((0..self.arity(function).parameters).map(|_| Instruction::Const(0)));
            code.push(Instruction::Call(function));
        }
        code.push(Instruction::Primitive(Primitive::Exit));
        Ok(code)
    }
}
