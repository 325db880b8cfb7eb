use std::sync::Arc;

use dot16_access::{Placement, Receipts};
use dot16_phy::downlink::{DlIe, Node, UlIe};

use crate::harq::{DlHarq, Grant, Reception, UlHarq, Unusable};

const TONES: usize = 400;
const ACK: f32 = 10.0;
const NAK: f32 = -10.0;

#[test]
fn a_retransmission_is_of_use_only_after_its_first_ie() {
    let mut harq = DlHarq::default();
    let first = DlIe { acid: 2, ..DlIe::default() };
    let again = DlIe { attempt: 1, ..first };
    assert_eq!(harq.receive(&again, TONES, |_, _| None), Err(Unusable::FirstIeMissed));
    assert_eq!(harq.receive(&first, TONES, |_, _| None), Ok(Reception::Failed));
    assert_eq!(harq.receive(&again, TONES, |_, _| Some(vec![7])), Ok(Reception::Decoded(vec![7])));
    assert_eq!(harq.receive(&again, TONES, |_, _| panic!("decoded twice")), Ok(Reception::Repeated));
    let of_another_burst = DlIe { ai_sn: true, ..again };
    assert_eq!(harq.receive(&of_another_burst, TONES, |_, _| None), Err(Unusable::FirstIeMissed));
}

fn grant(mask: u16) -> Grant {
    Grant {
        mask,
        control: 0,
        ie: UlIe::default(),
        placement: Placement::new(0..1, Node { first: 0, count: 4 }),
    }
}

/// A process whose first transmission has been sent.
fn sent_once() -> (UlHarq, Arc<dot16_fec::EncodedBurst>) {
    let mut harq = UlHarq::default();
    harq.take_grant(grant(1)).unwrap();
    let (burst, _) = harq.burst(0, |_| (vec![1, 2], Some(Receipts::default()))).unwrap();
    harq.end_frame();
    (harq, burst)
}

fn outcomes(harq: &mut UlHarq) -> Vec<bool> {
    harq.take_finished().into_iter().map(|(_, delivered)| delivered).collect()
}

#[test]
fn a_nak_brings_the_same_burst_again_and_an_ack_ends_it() {
    let (mut harq, first) = sent_once();
    assert!(harq.read_answers(4, |_| true, |_, _| NAK).is_empty());
    let (again, _) = harq.burst(0, |_| panic!("filled twice")).unwrap();
    assert!(Arc::ptr_eq(&first, &again));
    harq.end_frame();
    assert_eq!(harq.read_answers(4, |_| true, |_, _| ACK), [1]);
    assert_eq!(outcomes(&mut harq), [true]);
}

#[test]
fn a_burst_that_meets_silence_is_given_up() {
    let (mut harq, _) = sent_once();
    for _ in 0..4 {
        assert!(outcomes(&mut harq).is_empty());
        harq.read_answers(4, |_| true, |_, _| 0.0);
        assert!(!harq.has_burst());
    }
    assert_eq!(outcomes(&mut harq), [false]);
}

#[test]
fn a_grant_for_a_code_does_not_displace_a_burst() {
    let (mut harq, _) = sent_once();
    assert_eq!(harq.take_code_grant(grant(0x8001), false), Err(Unusable::StaleCode));
    assert_eq!(harq.take_code_grant(grant(0x8001), true), Err(Unusable::SubframeBusy));
    assert_eq!(UlHarq::default().take_code_grant(grant(0x8001), true), Ok(()));
}
