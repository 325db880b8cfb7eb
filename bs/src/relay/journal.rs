//! What either end of the zone tells the orchestrator.

use dot16_core::relay::{RelayEvent, ZoneConfig};
use dot16_core::{Body, Event, NodeId, Output, Signal, Trace};
use dot16_dsp::Sample;
use dot16_phy::aas::PARTITIONS;

/// A round's output, with the time and the frame that its entries bear.
pub struct Journal<'a> {
    /// The round's output.
    pub output: &'a mut Output,
    /// The time.
    pub now: Sample,
    /// The frame, in a count that does not wrap.
    pub frame: u32,
    /// Whether PDUs and control messages are traced.
    pub capture: bool,
}

impl Journal<'_> {
    /// The frame's number on the air.
    pub fn air_frame(&self) -> u32 {
        dot16_access::frame_number(self.frame)
    }

    /// Logs an event.
    pub fn event(&mut self, event: RelayEvent) {
        self.output.log(self.now, Event::Relay(event));
    }

    /// Mails each of `bodies` to the gateway.
    pub fn report(&mut self, bodies: impl IntoIterator<Item = Body>) {
        bodies.into_iter().for_each(|body| self.output.send(NodeId::ORCHESTRATOR, self.now, body));
    }

    pub(super) fn pdus(&mut self, uplink: bool, pdus: &[u8]) {
        if self.capture && !pdus.is_empty() {
            self.report([Body::Trace(Trace::Pdus { uplink, bytes: pdus.to_vec().into() })]);
        }
    }

    pub(super) fn signal(&mut self, kind: Signal, address: u16, bytes: &[u8]) {
        if self.capture {
            self.report([Body::Trace(Trace::Signal { kind, address, bytes: bytes.to_vec().into() })]);
        }
    }
}

/// The partitions in a mask, lowest first.
pub fn partitions(mask: u32) -> impl DoubleEndedIterator<Item = u8> + Clone {
    (0..PARTITIONS as u8).filter(move |partition| mask >> partition & 1 == 1)
}

/// The settings that a parent gives a relay in RNG_RSP2.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Settings {
    /// The range adjustment's `dt`.
    pub dt_us: f32,
    /// The frequency adjustment's `df`.
    pub df_hz: f32,
    /// Frames between requests for periodic ranging.
    pub ranging_period: u16,
}

impl Settings {
    /// Those of a zone.
    pub fn of(zone: &ZoneConfig) -> Self {
        Self { dt_us: zone.dt_us, df_hz: zone.df_hz, ranging_period: zone.ranging_period_frames }
    }

    /// `dt` in units of 10 ns, `df` in hertz, and the period in two bytes.
    pub fn to_bytes(self) -> Vec<u8> {
        let [high, low] = self.ranging_period.to_be_bytes();
        vec![(self.dt_us * 100.0).round() as u8, self.df_hz.round() as u8, high, low]
    }

    /// Reads what [`Self::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let &[dt, df, high, low] = bytes else { return None };
        Some(Self {
            dt_us: f32::from(dt) / 100.0,
            df_hz: df.into(),
            ranging_period: u16::from_be_bytes([high, low]),
        })
    }
}
