//! A sender and a receiver joined by a link that loses, delays and repeats bursts, and misreports their fate.

use std::collections::BTreeSet;

use bytes::Bytes;
use dot16_mac::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{Rng as _, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

const CID: Cid = Cid(700);
const SENDING_FRAMES: u32 = 600;

#[derive(Debug, Clone, Copy)]
struct Impairments {
    seed: u64,
    /// The chance that a burst or an ARQ message is lost.
    loss: f64,
    /// The chance that HARQ reports the opposite of what happened.
    misreport: f64,
    most_burst_bytes: usize,
    /// Whether both ends move to another cell now and then.
    handovers: bool,
}

fn impairments(most_loss: f64) -> impl Strategy<Value = Impairments> {
    (any::<u64>(), 0.0..most_loss, 0.0..0.1, 200usize..6000, any::<bool>()).prop_map(
        |(seed, loss, misreport, most_burst_bytes, handovers)| Impairments {
            seed,
            loss,
            misreport,
            most_burst_bytes,
            handovers,
        },
    )
}

#[derive(Default)]
struct Outcome {
    sent: Vec<Bytes>,
    delivered: Vec<usize>,
    dropped: BTreeSet<usize>,
}

fn number(sdu: &[u8]) -> usize {
    usize::from(u16::from_be_bytes([sdu[0], sdu[1]]))
}

fn through_the_backbone<T: serde::Serialize + serde::de::DeserializeOwned>(end: &T) -> T {
    let config = bincode::config::standard();
    bincode::serde::decode_from_slice(&bincode::serde::encode_to_vec(end, config).unwrap(), config).unwrap().0
}

/// Runs until the sender is idle, checking that what arrives is whole, in order and new.
fn run(config: ConnectionConfig, link: Impairments) -> Outcome {
    let mut rng = Rng::seed_from_u64(link.seed);
    let (mut sender, mut receiver) = (Sender::new(CID, config), Receiver::new(CID, config));
    let (mut outcome, mut flying) = (Outcome::default(), Vec::<(u32, Vec<u8>, Receipt)>::new());
    let mut last_busy = 0;
    for frame in 0.. {
        assert!(frame < 20 * SENDING_FRAMES, "the connection has stalled");
        while frame < SENDING_FRAMES && sender.queued_bytes() < link.most_burst_bytes / 4 {
            let mut sdu =
                vec![0; if rng.random() { rng.random_range(2..60) } else { rng.random_range(2..3000) }];
            rng.fill(&mut sdu[..]);
            sdu[..2].copy_from_slice(&(outcome.sent.len() as u16).to_be_bytes());
            outcome.sent.push(sdu.into());
            sender.push(outcome.sent[outcome.sent.len() - 1].clone(), frame);
        }
        if link.handovers && rng.random_bool(0.01) {
            flying.clear();
            (sender, receiver) = (through_the_backbone(&sender), through_the_backbone(&receiver));
            sender.resend_unacknowledged();
        }
        sender.tick(frame);
        let (room, mut burst) = (rng.random_range(0..link.most_burst_bytes), Vec::new());
        let receipt = sender.fill(room, &mut burst, frame);
        assert!(burst.len() <= room);
        flying.push((frame + rng.random_range(0..config.reorder_frames), burst, receipt));

        for (_, burst, receipt) in flying.extract_if(.., |(due, ..)| *due == frame) {
            let arrives = !rng.random_bool(link.loss);
            let copies = if arrives { 1 + usize::from(rng.random_bool(0.05)) } else { 0 };
            for item in (0..copies).flat_map(|_| parse_burst(&burst)) {
                let Ok(Item::Pdu(pdu)) = item else { panic!("the sender wrote {item:?}") };
                receiver.accept(&pdu, frame);
            }
            if arrives != rng.random_bool(link.misreport) {
                sender.harq_delivered(&receipt);
            } else {
                sender.harq_failed(&receipt);
            }
        }
        receiver.tick(frame);
        if let Some(feedback) = receiver.feedback(frame).filter(|_| !rng.random_bool(link.loss)) {
            sender.on_feedback(&feedback, frame);
        }
        if let Some(discard) = sender.discard(frame).filter(|_| !rng.random_bool(link.loss)) {
            receiver.on_discard(&discard, frame);
        }
        while let Some(sdu) = receiver.pop() {
            assert_eq!(sdu, outcome.sent[number(&sdu)]);
            assert!(outcome.delivered.last() < Some(&number(&sdu)), "out of order, or a duplicate");
            outcome.delivered.push(number(&sdu));
        }
        for dropped in sender.take_dropped() {
            assert!(outcome.dropped.insert(number(&dropped.sdu)), "dropped twice");
        }
        if !sender.is_idle() {
            last_busy = frame;
        } else if frame > SENDING_FRAMES.max(last_busy) + 2 * config.reorder_frames {
            break;
        }
    }
    outcome
}

impl Outcome {
    fn accounts_for_all(&self) -> bool {
        (0..self.sent.len())
            .all(|sdu| self.delivered.binary_search(&sdu).is_ok() || self.dropped.contains(&sdu))
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn patient_arq_delivers_everything(link in impairments(0.3), block_bytes in 16u16..128) {
        let outcome = run(ConnectionConfig { lifetime_frames: 10_000, ..ConnectionConfig::arq(block_bytes) }, link);
        prop_assert_eq!(outcome.delivered.len(), outcome.sent.len());
    }

    #[test]
    fn impatient_arq_reports_all_that_it_does_not_deliver(link in impairments(0.7)) {
        let outcome = run(ConnectionConfig { lifetime_frames: 30, ..ConnectionConfig::arq(64) }, link);
        prop_assert!(outcome.accounts_for_all());
    }

    #[test]
    fn without_arq_a_truthful_harq_accounts_for_every_loss(link in impairments(0.5)) {
        let outcome = run(ConnectionConfig::unacknowledged(), Impairments { misreport: 0.0, handovers: false, ..link });
        prop_assert!(outcome.accounts_for_all());
    }

    #[test]
    fn without_arq_what_arrives_is_sound_whatever_harq_says(link in impairments(0.2)) {
        let outcome = run(ConnectionConfig::unacknowledged(), link);
        prop_assert!(outcome.delivered.len() > outcome.sent.len() / 10);
    }
}
