//! The uplink zone at a relay, which sends on its first antenna.

use dot16_bs::relay::{Journal, partitions};
use dot16_core::Burst;
use dot16_core::relay::RelayStatus;
use dot16_dsp::{from_db, to_db};
use dot16_phy::aas::cqich::{self, Headroom};
use dot16_phy::aas::{
    ACCESS_PARTITION, BURSTS, Format, Iuc, PARTITIONS, Pmap, Tile, Weights, codeword, encode_control,
};
use dot16_phy::ofdm::Grid;

use super::Client;
use super::access::Signal;
use super::grants::Grants;

/// What the next MCS may cost.
const MCS_STEP_DB: f32 = 4.0;
/// The share of its power that a relay does not offer, which leaves the loops room.
const RESERVE: f32 = 0.15;

fn format(pmap: Pmap, open: u32) -> Format {
    Format { iuc: Iuc::new(pmap.uiuc()), slots: open.count_ones() as usize }
}

impl Grants {
    fn tone_mw(&self, partition: u8) -> f32 {
        self.holdings[usize::from(partition)].map_or(0.0, |holding| from_db(holding.tone_dbm))
    }

    fn total_mw(&self) -> f32 {
        (0..PARTITIONS as u8).map(|partition| self.tone_mw(partition)).sum()
    }

    /// Each burst's report. What one offers is not offered by the next, so a parent may take them all up.
    fn headroom(&self, budget_mw: f32) -> [Headroom; BURSTS] {
        let open = (0..BURSTS).fold(0, |open, burst| open | self.open(burst));
        let dearest = partitions(open).max_by(|&a, &b| self.tone_mw(a).total_cmp(&self.tone_mw(b)));
        let mut spare = budget_mw * (1.0 - RESERVE) - self.total_mw();
        let exhausted = spare < 0.0;
        std::array::from_fn(|burst| {
            let members = partitions(self.open(burst));
            let power: f32 = members.clone().map(|partition| self.tone_mw(partition)).sum();
            let partition = power / members.clone().count().max(1) as f32;
            let offers = [
                (Headroom::HigherMcs, (power * (from_db(MCS_STEP_DB) - 1.0)).max(2.0 * partition)),
                (Headroom::TwoPartitions, 2.0 * partition),
                (Headroom::OnePartition, partition),
            ];
            if let Some((offer, cost)) = offers.into_iter().find(|&(_, cost)| cost <= spare) {
                spare -= cost;
                return offer;
            }
            let position = members.into_iter().position(|partition| exhausted && Some(partition) == dearest);
            position.map_or(Headroom::None, |position| Headroom::MostExpensive(position as u8))
        })
    }
}

impl Client {
    pub(super) fn transmit(&mut self, journal: &mut Journal, status: &mut RelayStatus) {
        let granted = self.grants.bursts.iter().enumerate().filter_map(|(index, burst)| {
            Some(format(burst.as_ref()?.pmap?, self.grants.open(index)).payload_bytes())
        });
        let signal = self.access_step(granted.sum(), journal);
        if let Some(tunnel) = &mut self.tunnel {
            self.grants.follow_holdings(tunnel, &mut status.relay_ul_harq);
        }
        self.request_ranging(journal);
        self.keep_within_power();

        let (pattern, preamble) = (&self.zone.uplink.clone(), self.access.preamble);
        let mut tiles = Vec::new();
        if let Some(signal) = signal {
            let place = self.place(ACCESS_PARTITION);
            let tile = match signal {
                Signal::Codeword(code) => codeword(pattern, place, code),
                Signal::Message(message) => {
                    let mut tile = Tile::traffic(pattern, place, preamble);
                    tile.put(0, &encode_control(message.to_bytes()));
                    tile
                }
            };
            tiles.push((tile, from_db(self.radio.tone_dbm)));
        }
        for partition in 0..PARTITIONS as u8 {
            if self.grants.holdings[usize::from(partition)].is_some_and(|holding| !holding.open) {
                tiles.push((
                    Tile::preamble(pattern, self.place(partition), preamble),
                    self.grants.tone_mw(partition),
                ));
            }
        }
        for (index, headroom) in self.grants.headroom(self.radio.budget_mw()).into_iter().enumerate() {
            let (symbols, words) = self.compose(index, headroom, status);
            let mut rest = &symbols[..];
            for (partition, word) in partitions(self.grants.open(index)).zip(words) {
                let mut tile = Tile::traffic(pattern, self.place(partition), preamble);
                rest = tile.put(0, rest);
                tile.put_cqich(word);
                tiles.push((tile, self.grants.tone_mw(partition)));
                status.cqich_sent += 1;
            }
        }
        if tiles.is_empty() {
            return;
        }
        let total_mw: f32 = tiles.iter().map(|(_, tone_mw)| tone_mw).sum();
        let scale = (self.radio.budget_mw() / total_mw).min(1.0);
        status.tx_power_dbm = Some(to_db(total_mw * scale * pattern.width() as f32));
        self.sent.iter_mut().for_each(Grid::clear);
        let antenna = Weights::first_antenna();
        tiles.iter().for_each(|(tile, tone_mw)| tile.radiate(&antenna, tone_mw * scale, &mut self.sent));
        let samples = pattern.modulate(&mut self.ofdm, &self.sent, self.radio.uplink_start(self.frame));
        journal
            .output
            .bursts
            .extend(samples.map(|samples| Burst { frequency_hz: self.radio.uplink_hz(), samples }));
    }

    /// Holds the loops to what the amplifier can give, and starts new partitions at the mean of the open ones.
    fn keep_within_power(&mut self) {
        let excess_db = to_db(self.grants.total_mw() / self.radio.budget_mw()).max(0.0);
        let (mut count, mut sum) = (0.0, 0.0);
        for holding in self.grants.holdings.iter_mut().flatten() {
            holding.tone_dbm = self.radio.limit(holding.tone_dbm - excess_db);
            if holding.open {
                (count, sum) = (count + 1.0, sum + holding.tone_dbm);
            }
        }
        if count > 0.0 {
            self.radio.tone_dbm = sum / count;
        }
    }

    /// A burst's data symbols and CQICH words. Without this frame's PMAP it has no data, as the UIUC is unknown.
    fn compose(
        &mut self,
        index: usize,
        headroom: Headroom,
        status: &mut RelayStatus,
    ) -> (Vec<dot16_dsp::Iq>, Vec<u8>) {
        let (open, frame, counters) = (self.grants.open(index), self.frame, &mut status.relay_ul_harq);
        let (Some(burst), Some(tunnel)) = (&mut self.grants.bursts[index], &mut self.tunnel) else {
            return Default::default();
        };
        burst.sender.answer(frame, burst.pmap.map(|pmap| pmap.ul_ack), tunnel, counters);
        let symbols = match burst.pmap {
            Some(pmap) => {
                burst
                    .sender
                    .send(frame, format(pmap, open), self.grants.harq[index], tunnel, counters)
                    .symbols
            }
            None => {
                burst.sender.give_up(frame, tunnel, counters);
                Vec::new()
            }
        };
        let holdings = partitions(open).filter_map(|partition| self.grants.holdings[usize::from(partition)]);
        let commands: Vec<_> = holdings.map(|holding| holding.command).collect();
        (symbols, cqich::pack(burst.decoded, headroom, &commands))
    }
}
