//! Compares the lifter for x86-64 with the processor that runs the test.
//!
//! Each form of each instruction runs from random states, natively and under `impleak run`. The general, vector, MMX
//! and x87 registers, the defined flags and the memory must then be the same. `IMPLEAK_SEEDS=1..20` gives more cases.

#![cfg(all(target_arch = "x86_64", target_os = "linux"))]

mod case;
mod forms;
mod harness;
mod state;

use std::ops::Range;

use fastrand::Rng;
use iced_x86::{Code, ConditionCode, CpuidFeature, EncodingKind, Mnemonic, OpCodeOperandKind};

use case::Case;
use forms::Form;
use harness::Harness;

/// The instructions that impleak says are not modelled.
#[rustfmt::skip]
const REFUSED: &[Mnemonic] = {
    use Mnemonic::*;
    &[
        // Segments and descriptors.
        Lar, Lfs, Lgs, Lsl, Lss, Sgdt, Sidt, Sldt, Smsw, Str, Verr, Verw,
        // The whole state of a unit.
        Fldenv, Fnsave, Fnstenv, Frstor, Fxrstor, Fxrstor64, Fxsave, Fxsave64,
        Xrstor, Xrstor64, Xsave, Xsave64,
        // Approximations, whose bits differ between processors.
        Rcpps, Rcpss, Rsqrtps, Rsqrtss, Vrcpps, Vrcpss, Vrsqrtps, Vrsqrtss,
        F2xm1, Fcos, Fpatan, Fptan, Fsin, Fsincos, Fyl2x, Fyl2xp1,
        // The rest of the x87.
        Fbld, Fbstp, Fdecstp, Fincstp, Fldl2e, Fldl2t, Fldlg2, Fldln2, Fldpi, Fndisi, Fneni, Fnsetpm,
        Fprem, Fprem1, Fscale, Fsqrt, Fstpnce, Fxtract,
        // Conversions of MMX registers and of 16-bit floats.
        Cvtpd2pi, Cvtpi2pd, Cvtpi2ps, Cvtps2pi, Cvttpd2pi, Cvttps2pi, Vcvtph2ps, Vcvtps2ph,
        // Frames and flags as no compiler has them.
        Enter, Popf, Pushf,
    ]
};

/// The forms that it refuses of other instructions, besides those with a segment register. All have 16 bits.
const REFUSED_CODES: &[Code] = {
    use Code::*;
    &[Bswap_r16, Leavew, Pop_r16, Pop_rm16, Push_imm16, Push_r16, Push_rm16, Pushw_imm8]
};

/// A processor with no more than AVX has as many forms.
const FEWEST_FORMS: usize = 2_000;

const CASES_OF_A_FORM: usize = 3;
const CASES_WITH_A_SELECTOR: usize = 12;
const SEQUENCES: usize = 3_000;

fn is_refused(form: &Form) -> bool {
    use OpCodeOperandKind::{fs, gs, seg_reg};
    let has_segment = form.code.op_code().op_kinds().iter().any(|kind| matches!(kind, seg_reg | fs | gs));
    has_segment || REFUSED.contains(&form.code.mnemonic()) || REFUSED_CODES.contains(&form.code)
}

fn modelled_forms() -> Vec<Form> {
    forms::all().into_iter().filter(|form| !is_refused(form)).collect()
}

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("IMPLEAK_SEEDS") else { return 0..1 };
    let (start, end) = text.split_once("..").expect("IMPLEAK_SEEDS is a range");
    start.parse().unwrap()..end.parse().unwrap()
}

fn assert_agreement(cases: impl Fn(&mut Rng) -> Vec<Case>) {
    assert!(is_x86_feature_detected!("avx"), "the driver needs a processor with AVX");
    for seed in seeds() {
        let mut rng = Rng::with_seed(seed);
        let cases = cases(&mut rng);
        let disagreements = Harness::new(&mut rng, cases).disagreements();
        assert!(disagreements.is_empty(), "with seed {seed}:\n{}", disagreements.join("\n"));
    }
}

#[test]
fn each_form_does_what_the_processor_does() {
    let forms = modelled_forms();
    println!("{} forms are compared", forms.len());
    assert!(forms.len() >= FEWEST_FORMS);
    let repeated = |form: &Form| {
        std::iter::repeat_n(*form, if form.has_selector() { CASES_WITH_A_SELECTOR } else { CASES_OF_A_FORM })
    };
    assert_agreement(|rng| forms.iter().flat_map(repeated).map(|form| Case::single(rng, form)).collect());
}

#[test]
fn sequences_do_what_the_processor_does() {
    use Mnemonic::{Cmp, Mov, Stmxcsr, Sub, Test, Vstmxcsr};
    let group = |is_member: &dyn Fn(Code) -> bool| {
        // impleak does not keep the flags of exceptions, which are in `mxcsr`.
        let is_fit = |form: &Form| {
            !form.has_memory
                && !form.code.is_stack_instruction()
                && ![Stmxcsr, Vstmxcsr].contains(&form.code.mnemonic())
        };
        Vec::from_iter(modelled_forms().into_iter().filter(|form| is_fit(form) && is_member(form.code)))
    };
    let is_general =
        |code: Code| code.encoding() == EncodingKind::Legacy && code.cpuid_features()[0] <= CpuidFeature::X64;
    let groups = [
        group(&|_| true),
        group(&is_general),
        group(&|code| code.condition_code() != ConditionCode::None),
        group(&|code| [Cmp, Mov, Sub, Test].contains(&code.mnemonic())),
    ];
    assert_agreement(|rng| (0..SEQUENCES).map(|_| Case::sequence(rng, &groups)).collect());
}

#[test]
fn the_other_forms_are_refused() {
    let mut rng = Rng::with_seed(0);
    let forms = Vec::from_iter(forms::all().into_iter().filter(is_refused));
    println!("{} forms are refused", forms.len());
    let cases = forms.iter().map(|form| Case::single(&mut rng, *form)).collect();
    let harness = Harness::new(&mut rng, cases);
    let accepted = Vec::from_iter(forms.iter().enumerate().filter(|(case, _)| !harness.refuses(*case)));
    assert!(accepted.is_empty(), "{accepted:?}");
}
