//! When a flow sends, and how much.

use std::collections::VecDeque;

use dot16_dsp::{Rng, Sample, stream};
use dot16_scenario::{Flow, Plan, Traffic};
use rand::Rng as _;

/// AMR speech as the IEEE 802.16m evaluation methodology models it: a frame every 20 ms, a switch between talk and
/// silence with a probability of 0.01 a frame, and a silence descriptor every eighth frame.
const SPEECH_FRAME_S: f64 = 0.02;
const SWITCH_PROBABILITY: f64 = 0.01;
const DESCRIPTOR_PERIOD: u32 = 8;
const SPEECH_BYTES: u32 = 33;
const DESCRIPTOR_BYTES: u32 = 7;

/// A full-buffer flow keeps this many packets queued, and what the node sends in so many frames and a round trip
/// of the backhaul. That outlasts a bandwidth request, and stays under the queues' bounds.
const STANDING_PACKETS: f64 = 6.0;
const STANDING_FRAMES: f64 = 10.0;
/// A node that discards all it is given would otherwise look ever faster.
const MOST_PACKETS: f64 = 2048.0;
/// The weight of one frame in the node's smoothed rate.
const DRAIN_WEIGHT: f64 = 0.25;
/// A packet that the node has not taken in by then never reached it.
const TRANSIT_S: f64 = 1.0;

pub(crate) struct Source {
    traffic: Traffic,
    packet_bytes: u32,
    sample_rate: f64,
    random: Rng,
    /// When the next packet or speech frame is due.
    due: f64,
    /// Speech frames since the talk spurt ended; `None` during one.
    silent_frames: Option<u32>,
    queue: QueueEstimate,
}

/// What a full-buffer flow knows of the queue that it fills.
#[derive(Default)]
struct QueueEstimate {
    frames_ahead: f64,
    /// The sequence number and time of each packet that the node has yet to take in.
    in_transit: VecDeque<(u64, Sample)>,
    /// The sequence number after the last that a node has taken in.
    taken_in: u64,
    /// Packets queued at the node, and those that it sends in a frame.
    queued: f64,
    drain: f64,
}

impl Source {
    pub fn new(plan: &Plan, flow: &Flow) -> Self {
        let round_trip = 2.0 * plan.world.backhaul_latency as f64 / plan.world.rounds.period as f64;
        Self {
            traffic: flow.traffic.clone(),
            packet_bytes: flow.packet_bytes,
            sample_rate: f64::from(plan.world.sample_rate),
            random: stream(plan.seed, &["traffic", &flow.name]),
            due: 0.0,
            silent_frames: None,
            queue: QueueEstimate { frames_ahead: STANDING_FRAMES + round_trip, ..QueueEstimate::default() },
        }
    }

    /// Begins, or begins again, at `at`.
    pub fn begin(&mut self, at: Sample) {
        self.due = at as f64;
        match self.traffic {
            Traffic::Poisson { rate_bps } => self.due += self.random_gap(rate_bps),
            Traffic::Voip => {
                self.due += self.random.random::<f64>() * SPEECH_FRAME_S * self.sample_rate;
                // Calls that begin together are at any point of their silences, or their descriptors would all come at once.
                let silent_frames = self.random.random_range(0..DESCRIPTOR_PERIOD);
                self.silent_frames = self.random.random_bool(0.5).then_some(silent_frames);
            }
            _ => {
                self.queue =
                    QueueEstimate { frames_ahead: self.queue.frames_ahead, ..QueueEstimate::default() }
            }
        }
    }

    /// Goes on at another rate. What is left of the present gap shrinks or grows in proportion.
    pub fn set_rate(&mut self, at: Sample, new_bps: f64) {
        if let Traffic::Cbr { rate_bps } | Traffic::Poisson { rate_bps } = &mut self.traffic {
            self.due += (self.due - at as f64).max(0.0) * (*rate_bps / new_bps - 1.0);
            *rate_bps = new_bps;
        }
    }

    /// The time and length of the next packet in `from..until`, which is handed in with `sequence`.
    pub fn next(&mut self, from: Sample, until: Sample, sequence: u64) -> Option<(Sample, u32)> {
        if self.traffic == Traffic::FullBuffer {
            return (self.due < until as f64 && self.queue.wants_more()).then(|| {
                let at = from.max(self.due as Sample);
                self.queue.in_transit.push_back((sequence, at));
                (at, self.packet_bytes)
            });
        }
        while self.due < until as f64 {
            let (gap, len) = match self.traffic {
                Traffic::Cbr { rate_bps } => (self.gap(rate_bps), Some(self.packet_bytes)),
                Traffic::Poisson { rate_bps } => (self.random_gap(rate_bps), Some(self.packet_bytes)),
                Traffic::Ping { interval } => (interval as f64, Some(self.packet_bytes)),
                Traffic::Voip => (SPEECH_FRAME_S * self.sample_rate, self.speech_frame()),
                Traffic::FullBuffer | Traffic::Tcp { .. } | Traffic::Ip => break,
            };
            let at = self.due as Sample;
            self.due += gap;
            if let Some(len) = len {
                return Some((at, len));
            }
        }
        None
    }

    /// Takes in the node's word, given once a frame, on its queue.
    pub fn backlog(&mut self, at: Sample, queued_bytes: u32, next_sequence: u64) {
        let queue = &mut self.queue;
        let before = queue.queued + queue.in_transit.len() as f64;
        let oldest = at - (TRANSIT_S * self.sample_rate) as Sample;
        queue.in_transit.retain(|&(sequence, sent)| sequence >= next_sequence && sent > oldest);
        // In a handover, the queue goes back on its way: to the new cell.
        queue.taken_in = queue.taken_in.max(next_sequence);
        let forwarded = (queue.taken_in - next_sequence) as f64;
        queue.queued = f64::from(queued_bytes) / f64::from(self.packet_bytes) + forwarded;
        let drained = (before - queue.queued - queue.in_transit.len() as f64).max(0.0);
        queue.drain += DRAIN_WEIGHT * (drained - queue.drain);
    }

    fn gap(&self, rate_bps: f64) -> f64 {
        f64::from(self.packet_bytes) * 8.0 / rate_bps * self.sample_rate
    }

    fn random_gap(&mut self, rate_bps: f64) -> f64 {
        -(1.0 - self.random.random::<f64>()).ln() * self.gap(rate_bps)
    }

    fn speech_frame(&mut self) -> Option<u32> {
        if self.random.random_bool(SWITCH_PROBABILITY) {
            self.silent_frames = self.silent_frames.is_none().then_some(0);
        }
        let Some(frames) = self.silent_frames else { return Some(self.packet_bytes) };
        self.silent_frames = Some(frames + 1);
        let headers = self.packet_bytes.saturating_sub(SPEECH_BYTES);
        frames.is_multiple_of(DESCRIPTOR_PERIOD).then_some(DESCRIPTOR_BYTES + headers)
    }
}

impl QueueEstimate {
    fn wants_more(&self) -> bool {
        let wanted = (STANDING_PACKETS + self.drain * self.frames_ahead).min(MOST_PACKETS);
        self.queued + (self.in_transit.len() as f64) < wanted
    }
}
