//! What a cell says in its UCD and DCD.

use std::ops::Range;

use dot16_core::config::{HandoverOptions, Initiator};
use dot16_core::{FrameNumber, NodeId};
use dot16_mac::message::{Backoff, CodeGroups, Dcd, Ucd};
use dot16_phy::numerology::Bandwidth;
use dot16_phy::uplink::UplinkConfig;
use dot16_phy::uplink::ranging::Group;

use crate::GroupSets;
use crate::power::RANGING_SNR_DB;

/// Frames between an idle mobile's paging frames.
pub const PAGING_CYCLE: u32 = 32;
/// Paging cycles between an idle mobile's location updates: 8 s.
pub const LOCATION_UPDATE_CYCLES: u32 = 50;
/// Frames for which a target queues a mobile for a dedicated code, before it tells it to use a shared one.
pub const HANDOVER_QUEUE_FRAMES: u32 = 100;
/// Frames between UCDs, and between DCDs.
pub const DESCRIPTOR_PERIOD: u32 = 8;
/// The UCD's frame in that period. It follows the BCH, so a mobile that has just read that need not wait.
pub const UCD_FRAME: u32 = 1;
/// The DCD's.
pub const DCD_FRAME: u32 = 2;
/// The most doublings of the time between ranging opportunities.
pub const WIDEST_RANGING_SPACING: u8 = 3;
/// The handover codes that any mobile may use. The cell dedicates the rest.
const SHARED_HANDOVER_CODES: u8 = 4;
const INITIATORS: [Initiator; 3] = [Initiator::Mobile, Initiator::BaseStation, Initiator::Script];
/// The bytes of [`UplinkConfig::to_bytes`] before its bitmap, which travels in TLV 158.
const UPLINK_BYTES: usize = 3;

/// A mobile's paging frame within the cycle. It carries an S-SCH, so that the mobile can measure as well.
pub fn paging_offset(mobile: NodeId) -> u32 {
    (u32::from(mobile.0) * 4 + 3) % PAGING_CYCLE
}

/// Whether any mobile's paging frame falls on `frame`.
pub fn is_paging_frame(frame: FrameNumber) -> bool {
    frame.get() % 4 == 3
}

/// A cell's parameters beyond its BCH.
#[derive(Debug, Clone, PartialEq)]
pub struct Profile {
    /// Its identity.
    pub cell: NodeId,
    /// Changes whenever it restarts.
    pub restart_count: u8,
    /// The frames that a message takes over the backhaul to another cell and back.
    pub backhaul_frames: u8,
    /// Its carrier, to the kilohertz.
    pub frequency_hz: f64,
    /// Its power when every tone is in use.
    pub power_dbm: i16,
    /// Its receiver's thermal noise on one tone.
    pub noise_dbm: i16,
    /// When its mobiles hand over.
    pub handover: HandoverOptions,
    /// Its uplink.
    pub uplink: UplinkConfig,
    /// Frames between a mobile's reports: a power of two.
    pub feedback_period: u8,
    /// HARQ retransmissions after the first transmission.
    pub max_retransmissions: u8,
    /// What groups' codebooks are made from: in the downlink, and in the uplink.
    pub group_sets: [GroupSets; 2],
    /// Over how many frames of a period its mobiles' groups are spread.
    pub group_phases: u8,
    /// How its CDMA codes are shared out.
    pub codes: CodeGroups,
    /// The time between ranging opportunities, in doublings of the least.
    pub ranging_spacing: u8,
    /// For ranging codes.
    pub ranging_backoff: Backoff,
    /// For bandwidth request codes.
    pub request_backoff: Backoff,
}

impl Profile {
    /// The groups of codes that the ranging receiver has.
    pub(crate) fn code_groups() -> CodeGroups {
        let count = |group: Group| group.codes().len() as u8;
        CodeGroups {
            first: 0,
            initial: count(Group::Initial),
            periodic: count(Group::Periodic),
            request: count(Group::Request),
            handover: count(Group::Handover),
            idle_exit: count(Group::IdleExit),
        }
    }

    fn codes(&self, group: Group) -> Range<u8> {
        let CodeGroups { first, initial, periodic, request, handover, idle_exit } = self.codes;
        let groups = [
            (Group::Initial, initial),
            (Group::Periodic, periodic),
            (Group::Request, request),
            (Group::Handover, handover),
            (Group::IdleExit, idle_exit),
        ];
        let mut codes = first..first;
        for (listed, count) in groups {
            codes = codes.end..codes.end.saturating_add(count);
            if listed == group {
                break;
            }
        }
        codes
    }

    /// The handover codes that the cell gives to one mobile at a time.
    pub fn dedicated_codes(&self) -> Range<u8> {
        let codes = self.codes(Group::Handover);
        codes.start.saturating_add(SHARED_HANDOVER_CODES).min(codes.end)..codes.end
    }

    /// The codes of a group that any mobile may pick.
    pub fn shared_codes(&self, group: Group) -> Range<u8> {
        let codes = self.codes(group);
        codes.start..if group == Group::Handover { self.dedicated_codes().start } else { codes.end }
    }

    /// Its UCD.
    pub fn ucd(&self, change_count: u8) -> Ucd {
        let bitmap = &self.uplink.subchannels;
        let used = (0..bitmap.len() * 8).filter(|bit| bitmap[bit / 8] >> (bit % 8) & 1 == 1);
        let mut profile = self.uplink.to_bytes();
        profile.truncate(UPLINK_BYTES);
        profile.extend([self.feedback_period, self.max_retransmissions]);
        profile.extend(self.group_sets[1].to_bytes());
        Ucd {
            change_count,
            ranging_backoff: self.ranging_backoff,
            request_backoff: self.request_backoff,
            codes: self.codes,
            perm_base: 0,
            subchannels: Some(used.map(|bit| bit as u8).collect()),
            profile,
        }
    }

    /// Its DCD.
    pub fn dcd(&self, change_count: u8) -> Dcd {
        let initiator = INITIATORS.iter().position(|&initiator| initiator == self.handover.initiator);
        Dcd {
            change_count,
            bs_id: self.cell.address(),
            eirp_dbm: self.power_dbm,
            target_level_dbm: self.noise_dbm + RANGING_SNR_DB as i16,
            frequency_khz: (self.frequency_hz / 1e3).round() as u32,
            hysteresis_db: self.handover.hysteresis_db,
            time_to_trigger_ms: self.handover.time_to_trigger_ms,
            paging_group: 0,
            restart_count: self.restart_count,
            backhaul_frames: self.backhaul_frames,
            ranging_spacing: self.ranging_spacing,
            profile: [vec![initiator.unwrap_or(0) as u8, self.group_phases], self.group_sets[0].to_bytes()]
                .concat(),
        }
    }

    /// Reads the descriptors of a cell of that bandwidth, unless a field is out of range.
    pub fn read(ucd: &Ucd, dcd: &Dcd, bandwidth: Bandwidth) -> Option<Self> {
        let (uplink, &[feedback_period, max_retransmissions, ref ul_sets @ ..]) =
            ucd.profile.split_at_checked(UPLINK_BYTES)?
        else {
            return None;
        };
        let (&[initiator, group_phases], dl_sets) = dcd.profile.split_first_chunk()?;
        let all = || (0..bandwidth.prus() as u8).collect();
        let used = ucd.subchannels.clone().unwrap_or_else(all).into_iter().map(usize::from);
        feedback_period.is_power_of_two().then_some(Self {
            cell: NodeId::from_address(dcd.bs_id),
            restart_count: dcd.restart_count,
            backhaul_frames: dcd.backhaul_frames,
            frequency_hz: f64::from(dcd.frequency_khz) * 1e3,
            power_dbm: dcd.eirp_dbm,
            noise_dbm: dcd.target_level_dbm.saturating_sub(RANGING_SNR_DB as i16),
            handover: HandoverOptions {
                initiator: *INITIATORS.get(usize::from(initiator))?,
                hysteresis_db: dcd.hysteresis_db,
                time_to_trigger_ms: dcd.time_to_trigger_ms,
            },
            uplink: UplinkConfig {
                subchannels: UplinkConfig::bitmap(bandwidth, used),
                ..UplinkConfig::from_bytes(uplink).ok()?
            },
            feedback_period,
            max_retransmissions,
            group_sets: [GroupSets::from_bytes(dl_sets)?, GroupSets::from_bytes(ul_sets)?],
            group_phases,
            codes: ucd.codes,
            ranging_spacing: dcd.ranging_spacing,
            ranging_backoff: ucd.ranging_backoff,
            request_backoff: ucd.request_backoff,
        })
    }
}
