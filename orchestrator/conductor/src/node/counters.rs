//! Arithmetic on the counters of a status.

use dot16_core::{CellStatus, HarqCounters, SinrSums, Status};

/// The figures of a status that only grow while its process lives.
#[derive(Debug, Clone, Default)]
pub(super) struct Counters {
    counts: Vec<u64>,
    sinr: SinrSums,
}

impl Counters {
    pub fn of(status: &mut Status) -> Self {
        let sinr = if let Status::Mobile(mobile) = status { mobile.sinr_sums } else { SinrSums::default() };
        Self { counts: counts(status).into_iter().map(|count| *count).collect(), sinr }
    }

    /// Whether they are those of a later process than `earlier`.
    pub fn has_restarted_since(&self, earlier: &Self) -> bool {
        self.counts.iter().zip(&earlier.counts).any(|(now, before)| now < before)
    }

    pub fn add_to(&self, status: &mut Status) {
        counts(status).into_iter().zip(&self.counts).for_each(|(count, more)| *count += more);
        self.add_sinr(status, 1.0);
    }

    pub fn take_from(&self, status: &mut Status) {
        counts(status)
            .into_iter()
            .zip(&self.counts)
            .for_each(|(count, less)| *count = count.saturating_sub(*less));
        self.add_sinr(status, -1.0);
    }

    fn add_sinr(&self, status: &mut Status, sign: f64) {
        if let Status::Mobile(mobile) = status {
            mobile.sinr_sums.signal += sign * self.sinr.signal;
            mobile.sinr_sums.noise += sign * self.sinr.noise;
        }
    }
}

fn counts(status: &mut Status) -> Vec<&mut u64> {
    match status {
        Status::None => Vec::new(),
        Status::Cell(cell) => of_cell(cell),
        Status::Mobile(mobile) => vec![
            &mut mobile.bch_decoded,
            &mut mobile.bch_failed,
            &mut mobile.assignments,
            &mut mobile.ranging_codes,
            &mut mobile.request_codes,
            &mut mobile.frames_asleep,
            &mut mobile.link_losses,
        ],
        Status::Relay(relay) => {
            let mut all = vec![
                &mut relay.entries,
                &mut relay.link_losses,
                &mut relay.pmaps,
                &mut relay.pmap_errors,
                &mut relay.cqich_sent,
                &mut relay.tunnel_dl_bytes,
                &mut relay.tunnel_ul_bytes,
            ];
            all.extend([&mut relay.relay_dl_harq, &mut relay.relay_ul_harq].into_iter().flat_map(of_harq));
            all.extend(of_cell(&mut relay.cell));
            all
        }
    }
}

fn of_cell(cell: &mut CellStatus) -> Vec<&mut u64> {
    let mut all = vec![
        &mut cell.assignment_ies,
        &mut cell.control_tones,
        &mut cell.data_tones,
        &mut cell.dl_tones,
        &mut cell.ranging_codes,
        &mut cell.request_codes,
        &mut cell.refused,
        &mut cell.handovers_in,
        &mut cell.handovers_out,
    ];
    all.extend([&mut cell.dl_harq, &mut cell.ul_harq].into_iter().flat_map(of_harq));
    all.extend(cell.dl_mcs.iter_mut().chain(&mut cell.ul_mcs).chain(&mut cell.power_commands));
    if let Some(zone) = &mut cell.relay_zone {
        all.extend([
            &mut zone.ranging_codes,
            &mut zone.probes_accepted,
            &mut zone.probes_refused,
            &mut zone.pmaps_sent,
            &mut zone.cqich_received,
            &mut zone.cqich_errors,
        ]);
        all.extend([&mut zone.dl_harq, &mut zone.ul_harq].into_iter().flat_map(of_harq));
    }
    all
}

fn of_harq(harq: &mut HarqCounters) -> [&mut u64; 7] {
    let HarqCounters { first, first_failed, retransmissions, acks, nacks, nulls, dropped } = harq;
    [first, first_failed, retransmissions, acks, nacks, nulls, dropped]
}
