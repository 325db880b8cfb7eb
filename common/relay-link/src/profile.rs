//! What RNG_RSP2's profile holds.

use dot16_core::relay::ZoneConfig;

/// `dt` is sent in units of 10 ns.
const DT_UNITS_PER_US: f32 = 100.0;

/// The settings that a parent gives a relay in RNG_RSP2.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct RangingProfile {
    /// The range adjustment's `dt`.
    pub dt_us: f32,
    /// The frequency adjustment's `df`.
    pub df_hz: f32,
    /// Frames between requests for periodic ranging.
    pub ranging_period: u16,
}

impl RangingProfile {
    /// Those of a zone.
    pub fn of(zone: &ZoneConfig) -> Self {
        Self { dt_us: zone.dt_us, df_hz: zone.df_hz, ranging_period: zone.ranging_period_frames }
    }

    /// `dt` in units of 10 ns, `df` in hertz, and the period in two bytes.
    pub fn to_bytes(self) -> Vec<u8> {
        let [high, low] = self.ranging_period.to_be_bytes();
        vec![(self.dt_us * DT_UNITS_PER_US).round() as u8, self.df_hz.round() as u8, high, low]
    }

    /// Reads what [`Self::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let &[dt, df, high, low] = bytes else { return None };
        Some(Self {
            dt_us: f32::from(dt) / DT_UNITS_PER_US,
            df_hz: df.into(),
            ranging_period: u16::from_be_bytes([high, low]),
        })
    }
}
