use std::time::Duration;

use super::{Answer, Solver, univariate};
use crate::base::Deadline;
use crate::term::tests::Sampler;
use crate::term::{Model, Sort, Term};

fn solver() -> Solver {
    Solver::new(Deadline::after(Duration::from_secs(600)))
}

/// With one unknown parameter set, Z3 drops an assertion and calls `false` satisfiable.
#[test]
fn z3_as_configured_refutes_false() {
    let [x, y] = ["x", "y"].map(|name| Term::symbol(name, Sort::Int));
    assert!(solver().ask_z3(&[Term::FALSE], &[], Term::FALSE).is_unsat());
    assert!(
        solver()
            .ask_z3(
                &[(x * y).below(Term::ZERO), x.at_least(Term::ZERO), y.at_least(Term::ZERO)],
                &[],
                Term::FALSE
            )
            .is_unsat()
    );
    assert!(solver().ask_z3(&[], &[y], (x + y).equals(Term::ZERO)).is_unsat());
}

#[test]
fn z3_gives_terms_our_meaning() {
    let mut solver = solver();
    for seed in 0..300 {
        let mut sampler = Sampler::new(seed, 2);
        let (term, value) = sampler.int(2);
        let mut query: Vec<Term> =
            sampler.values.iter().map(|(symbol, value)| symbol.equals(Term::int(value.clone()))).collect();
        query.push(term.equals(Term::int(value)));
        assert!(matches!(solver.ask_z3(&query, &[], Term::FALSE), Answer::Sat(_)), "seed {seed}: {term}");
        query[2] = !query[2];
        assert!(solver.ask_z3(&query, &[], Term::FALSE).is_unsat(), "seed {seed}: {term}");
    }
}

#[test]
fn one_unknown_is_refuted_only_if_no_integer_fits() {
    let mut refuted = 0;
    for seed in 0..4000 {
        let mut sampler = Sampler::new(seed, 1);
        let (query, x) = ([sampler.condition(2).0, sampler.condition(2).0], sampler.values[0].0);
        if univariate::decide(&query).is_some_and(|answer| answer.is_unsat()) {
            refuted += 1;
            assert!(
                (-40..40).all(|value| !Model([(x, Term::int(value))].into()).satisfies(&query)),
                "seed {seed}: {query:?}"
            );
        }
    }
    assert!(refuted > 100, "only {refuted} were refuted");
}

#[test]
fn numbers_past_64_bits_come_back_whole() {
    let [x, y] = ["x", "y"].map(|name| Term::symbol(name, Sort::Int));
    let large = Term::int(-(crate::base::Int::ONE << 200));
    let Answer::Sat(model) =
        solver().ask_z3(&[(x + y).equals(large), (x - y).equals(large)], &[], Term::FALSE)
    else {
        panic!("unsat")
    };
    assert_eq!((model.get(x), model.get(y)), (large, Term::ZERO));
}

#[test]
fn no_root_of_a_product_is_lost() {
    let (x, mut solver) = (Term::symbol("x", Sort::Int), solver());
    for code in 0..7 * 7 * 7 {
        let roots = [code % 7, code / 7 % 7, code / 49].map(|root| Term::int(root - 3));
        for degree in [2, 3] {
            let product = roots[..degree].iter().fold(Term::ONE, |product, root| product * (x - *root));
            for root in &roots[..degree] {
                // Written so that only the solver, and no simplification, can single out the root.
                let near = ((x - *root) * (x - *root)).below(Term::ONE);
                assert!(
                    matches!(solver.check(&[product.equals(Term::ZERO), near]), Answer::Sat(_)),
                    "{product} at {root}"
                );
            }
        }
    }
}
