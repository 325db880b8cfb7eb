//! A cell's whole air interface, as the cell plans it and as a mobile rebuilds it from the broadcasts.

use dot16_core::config::{CellConfig, Reuse};
use dot16_dsp::to_db;
use dot16_mac::message::Backoff;
use dot16_mac::{Cid, Item, Message, parse_burst};
use dot16_phy::downlink::{self, Partitioning, RelayZone, SUBBAND_PRUS, SystemInfo, UscchConfig};
use dot16_phy::numerology::{Bandwidth, SUBCARRIER_SPACING_HZ};
use dot16_phy::uplink::{self, LayoutError, UplinkConfig};

use crate::{Detail, FeedbackPlan, Partition, Profile, Timing, WIDEST_RANGING_SPACING, selects_bands};

const THERMAL_DBM_PER_HZ: f32 = -174.0;
/// ACK and feedback channels in each uplink subframe, and the most mobiles that they suit.
const CONTROL_SIZES: [(u8, u8, u16); 3] = [(4, 2, 4), (8, 4, 16), (16, 4, u16::MAX)];

/// The ACK channels of each subframe that polls leave alone.
const KEPT_ACK_CHANNELS: usize = 4;

/// The most mobiles for which a 5 MHz cell keeps its small USCCH.
const CROWD: u16 = 80;

/// The mobiles whose groups one frame has the ACK channels for.
const GROUPED_IN_A_FRAME: u16 = 24;

/// Where everything lies in one cell's frames.
#[derive(Debug, Clone)]
pub struct Air {
    /// The downlink.
    pub dl: downlink::Layout,
    /// The uplink.
    pub ul: uplink::Layout,
    /// Which subframes answer which.
    pub timing: Timing,
    /// When each mobile reports.
    pub feedback: FeedbackPlan,
    /// The UCD and the DCD.
    pub profile: Profile,
}

impl Air {
    /// The air interface that a cell's BCH, UCD and DCD describe.
    pub fn new(dl: downlink::Layout, profile: Profile) -> Result<Self, LayoutError> {
        let ul = uplink::Layout::new(dl.info().numerology, dl.info().cell_id, &profile.uplink)?;
        let feedback = FeedbackPlan {
            subframes: ul.subframes(),
            period: profile.feedback_period.into(),
            details: Detail::words(dl.info()),
        };
        Ok(Self { timing: Timing::new(&dl, &ul), dl, ul, feedback, profile })
    }

    /// Plans a cell's air interface, with control channels sized for its capacity as far as its uplink has room.
    pub fn for_cell(config: &CellConfig, change_count: u8) -> Result<Self, LayoutError> {
        let dl = downlink::Layout::new(system_info(config, change_count));
        let largest =
            if config.numerology.bandwidth == Bandwidth::Mhz5 { 1 } else { CONTROL_SIZES.len() - 1 };
        let suited = CONTROL_SIZES.iter().position(|size| config.capacity <= size.2).unwrap_or(largest);
        let plan = |size: usize| Self::new(dl.clone(), profile(config, dl.info(), CONTROL_SIZES[size]));
        (1..=suited.min(largest)).rev().find_map(|size| plan(size).ok()).map_or_else(|| plan(0), Ok)
    }

    /// The partition that a report in `frame` is of.
    pub fn reported_partition(&self, frame: u32) -> Partition {
        let lrus = self.dl.data_lrus();
        match (frame / self.feedback.period % 4, self.dl.info().partitioning) {
            (turn, _) if lrus.own.is_empty() || turn == 0 => Partition::Shared,
            (2, Partitioning::Soft) => Partition::Foreign,
            (2, _) => Partition::Shared,
            _ => Partition::Own,
        }
    }

    /// The uplink subframe and channel of a polled word. Past the feedback channels, places go on in the ACK channels
    /// of all subframes but the last, which answers the bursts on subbands.
    pub fn polled_channel(&self, place: usize) -> Option<(usize, usize)> {
        let (subframes, channels) = (&self.feedback.subframes, self.ul.feedback_channels());
        let Some(past) = place.checked_sub(channels * subframes.len()) else {
            return Some(self.feedback.at(place));
        };
        let depth = past.checked_div(subframes.len() - 1)?;
        let is_spare = 2 * (depth + 1) + KEPT_ACK_CHANNELS <= self.ul.ack_channels();
        is_spare.then(|| (subframes.start + past % (subframes.len() - 1), channels + depth))
    }

    /// Whether `frame` has ranging opportunities, when they come with that spacing.
    pub fn is_ranging_frame(&self, frame: u32, spacing: u8) -> bool {
        (frame / self.ul.ranging_cycle()).is_multiple_of(1 << spacing.min(WIDEST_RANGING_SPACING))
    }

    /// The downlink subframe and the DLPCCH index that answer the reports of `slot`, a frame later.
    pub fn report_command(&self, slot: u16) -> Option<(usize, u8)> {
        self.timing.spare_power_command((u32::from(slot) / self.feedback.period) as usize)
    }

    /// How many mobiles its feedback channels serve.
    pub fn feedback_slots(&self) -> u16 {
        (0..Cid::MAX_BASIC)
            .take_while(|&slot| {
                let channel = self.feedback.channel(slot, slot.into());
                channel.is_some_and(|(_, channel)| channel < self.ul.feedback_channels())
            })
            .count() as u16
    }

    /// The UCD and the DCD.
    pub fn descriptors(&self) -> [Message; 2] {
        let change_count = self.dl.info().change_count;
        [Message::Ucd(self.profile.ucd(change_count)), Message::Dcd(self.profile.dcd(change_count))]
    }

    /// The BCH's content and both descriptors, which spare a mobile in handover from reading them.
    pub fn to_bytes(&self) -> Vec<u8> {
        let descriptors = self.descriptors().map(|message| message.to_pdu(Cid::BROADCAST));
        [&self.dl.info().to_bytes()[..], &descriptors.concat()].concat()
    }

    /// Reads what [`Self::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (info, pdus) = bytes.split_at_checked(SystemInfo::BYTES)?;
        let info = SystemInfo::from_bytes(info)?;
        let mut messages = parse_burst(pdus).map(|item| match item {
            Ok(Item::Pdu(pdu)) => Message::decode(pdu.whole()?).ok(),
            _ => None,
        });
        let (Message::Ucd(ucd), Message::Dcd(dcd)) = (messages.next()??, messages.next()??) else {
            return None;
        };
        Self::new(downlink::Layout::new(info), Profile::read(&ucd, &dcd, info.numerology.bandwidth)?).ok()
    }
}

fn system_info(config: &CellConfig, change_count: u8) -> SystemInfo {
    // The DLACKCH is as large as the uplink's ACK channels, so that both directions' groups are.
    let load = if config.capacity > CONTROL_SIZES[1].2 { Cid::MAX_BASIC } else { config.capacity };
    // A crowd of calls needs an ACK for each uplink burst, and a narrow cell has the downlink to spare for those.
    let sized_for = match config.numerology.bandwidth {
        Bandwidth::Mhz5 if config.capacity > CROWD => Bandwidth::Mhz10,
        bandwidth => bandwidth,
    };
    let uscch = with_answers(UscchConfig::for_load(sized_for, load.into()), config);
    SystemInfo {
        antennas: config.antennas,
        mimo: config.air.mimo,
        subbands: subbands(config),
        amc_zone: config.air.amc_zone,
        partitioning: match config.reuse {
            Reuse::One => Partitioning::One,
            Reuse::Three => Partitioning::Three,
            Reuse::Fractional => Partitioning::Soft,
        },
        relay_zone: match &config.relay_zone {
            None => RelayZone::None,
            Some(zone) if zone.narrow_slots => RelayZone::Narrow,
            Some(_) => RelayZone::Wide,
        },
        uscch: UscchConfig {
            quarter_rate: config.air.dlach_quarter_rate,
            period: config.air.uscch_period,
            ..uscch
        },
        long_range: config.air.long_range,
        change_count,
        ..SystemInfo::new(config.numerology, config.cell_id)
    }
}

/// Suits the DLACKCH and the DLPCCH to the cell.
fn with_answers(mut uscch: UscchConfig, config: &CellConfig) -> UscchConfig {
    // A cell that is planned for weak links repeats its answers twice as often.
    if config.air.dlach_quarter_rate || config.air.long_range {
        uscch.ack_repetition *= 2;
        uscch.pc_repetition *= 2;
    }
    // Where every USCCH answers bursts, the commands that answer reports need indices of their own.
    let numerology = config.numerology;
    if config.air.uscch_period > 1 || numerology.dl_subframes() <= numerology.ul_subframes() {
        uscch.pc_ies = (2 * uscch.pc_ies).min(UscchConfig::PC_IES[3]);
    }
    uscch
}

/// A cell that precodes can do so only in subbands, so by default it keeps just enough DRUs for its USCCH, or
/// half of the carrier for its partitions.
fn subbands(config: &CellConfig) -> u8 {
    let bandwidth = config.numerology.bandwidth;
    let distributed = match (bandwidth, config.capacity) {
        (_, ..=4) | (Bandwidth::Mhz5, ..=16) => bandwidth.scale().div_ceil(2),
        _ => 2 * bandwidth.scale().div_ceil(2),
    };
    match config.air.subbands {
        0 if config.air.mimo.is_precoded() && config.reuse != Reuse::One => {
            (bandwidth.prus() / SUBBAND_PRUS / 2) as u8
        }
        0 if config.air.mimo.is_precoded() => (bandwidth.prus() / SUBBAND_PRUS - distributed) as u8,
        chosen => chosen,
    }
}

fn profile(
    config: &CellConfig,
    info: &SystemInfo,
    (ack_channels, feedback_channels, _): (u8, u8, u16),
) -> Profile {
    let (numerology, air) = (config.numerology, &config.air);
    let zone = config.relay_zone.as_ref().map_or(0, |zone| zone.ul_subframes());
    let subframes = numerology.ul_subframes().saturating_sub(zone);
    // Details take channels of their own, and bands or shared beams make more bursts to acknowledge.
    let (words, reporting) =
        (1 + Detail::words(info), subframes.saturating_sub(air.long_range.into()).max(1));
    let spread = if words > 1 && numerology.bandwidth > Bandwidth::Mhz5 { 2 } else { 1 };
    let feedback_channels = (spread * feedback_channels).max(words.div_ceil(reporting) as u8);
    let bursts = if selects_bands(info) { spread } else { 1 };
    let least = if info.partitioning == Partitioning::Soft { CONTROL_SIZES[1].0 } else { 0 };
    let (mut ack_channels, mut feedback_channels) =
        ((bursts * ack_channels).clamp(least, 16), feedback_channels);
    let mut reports = usize::from(feedback_channels) * reporting / words;
    if info.mimo.is_precoded() {
        reports = reports.div_ceil(2);
        // Every burst on subbands is answered in the last subframe, and polls use the channels that reports leave.
        let is_wide = numerology.bandwidth > Bandwidth::Mhz5;
        (ack_channels, feedback_channels) = match ack_channels {
            ..8 => (6, 3),
            _ if !is_wide => (8, 8),
            _ => (12, 6),
        };
    }
    let mut uplink = UplinkConfig {
        small_tiles: air.small_tiles,
        ack_channels,
        feedback_channels,
        subframes: subframes as u8,
        long_range: air.long_range,
        ..UplinkConfig::new(numerology)
    };
    if let Some(used) = &air.ul_subchannels {
        uplink.subchannels = UplinkConfig::bitmap(numerology.bandwidth, used.iter().map(|&k| k.into()));
    }
    let noise_dbm = THERMAL_DBM_PER_HZ + to_db(SUBCARRIER_SPACING_HZ as f32) + config.noise_figure_db;
    Profile {
        cell: config.id,
        restart_count: 0,
        backhaul_frames: config.backhaul_frames,
        frequency_hz: config.frequency_hz,
        power_dbm: config.power_dbm.round() as i16,
        noise_dbm: noise_dbm.round() as i16,
        handover: config.handover,
        uplink,
        feedback_period: usize::from(config.capacity).div_ceil(reports).next_power_of_two().clamp(2, 128)
            as u8,
        max_retransmissions: air.max_retransmissions,
        group_sets: Default::default(),
        group_phases: config.capacity.div_ceil(GROUPED_IN_A_FRAME).next_power_of_two().min(4) as u8,
        codes: Profile::code_groups(),
        ranging_spacing: 0,
        ranging_backoff: Backoff { start: 1, end: 7 },
        request_backoff: Backoff { start: 1, end: 5 },
    }
}
