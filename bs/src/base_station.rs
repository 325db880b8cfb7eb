//! A base station as the backhaul sees it: a cell, its routes and, if it is a parent, its relay zone.

use dot16_core::config::CellConfig;
use dot16_core::{Body, Burst, Core, Input, Output, Routes, Status};
use dot16_dsp::{Iq, IqBlock};

use crate::cell::Cell;
use crate::relay_zone::RelayZone;

/// One cell of a base station, with the relay zone for which the cell may leave room.
pub struct BaseStation {
    routes: Routes,
    cell: Cell,
    zone: Option<RelayZone>,
}

impl BaseStation {
    /// One that is on the air from its first frame.
    pub fn new(config: CellConfig) -> Self {
        let parents = config.neighbours.iter().filter_map(|cell| Some((cell.id, cell.parent?)));
        Self {
            routes: Routes::new(config.id, parents),
            zone: RelayZone::new(&config),
            cell: Cell::new(config),
        }
    }
}

/// Takes the zone's share out of a round's input. Commands are for both.
fn split(zone: &RelayZone, input: &mut Input) -> Input {
    let heard = input.heard.extract_if(.., |block| zone.owns(block)).collect();
    let mut mail: Vec<_> = input.mail.extract_if(.., |mail| matches!(mail.body, Body::Relayed(_))).collect();
    mail.extend(input.mail.iter().filter(|mail| matches!(mail.body, Body::Command(_))).cloned());
    Input { span: input.span.clone(), heard, mail }
}

/// Adds the zone's burst to the cell's, of which the last may lie in the zone too: a radio sends one signal.
fn superpose(bursts: &mut Vec<Burst>, mut zone: Burst) {
    if let Some(lent) = bursts.pop_if(|burst| burst.samples.end() > zone.samples.start) {
        let blocks = [&lent.samples, &zone.samples];
        let start = lent.samples.start.min(zone.samples.start);
        let len = (lent.samples.end().max(zone.samples.end()) - start) as usize;
        let mask = lent.samples.antenna_mask() | zone.samples.antenna_mask();
        let mut sum = vec![Iq::ZERO; len * mask.count_ones() as usize];
        let antennas = (0..u8::BITS as usize).filter(|antenna| mask >> antenna & 1 == 1);
        for (antenna, sum) in antennas.zip(sum.chunks_exact_mut(len)) {
            for block in blocks {
                let mut part = vec![Iq::ZERO; len];
                block.read(antenna, start, &mut part);
                sum.iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
            }
        }
        zone.samples = IqBlock::pack(start, mask, &sum);
    }
    bursts.push(zone);
}

impl Core for BaseStation {
    fn step(&mut self, mut input: Input) -> Output {
        self.routes.receive(&mut input.mail);
        let relayed = self.zone.as_mut().map(|zone| zone.step(split(zone, &mut input)));
        if let Some(idle_prus) = self.zone.as_mut().and_then(RelayZone::take_idle_prus) {
            self.cell.lend(&idle_prus);
        }
        let mut output = self.cell.step(input);
        if let Some(relayed) = relayed {
            relayed.bursts.into_iter().for_each(|burst| superpose(&mut output.bursts, burst));
            output.windows.extend(relayed.windows);
            output.mail.extend(relayed.mail);
            output.sleep_until = None;
        }
        self.routes.send(&mut output.mail);
        output
    }

    fn status(&self) -> Status {
        let mut status = self.cell.status();
        if let Status::Cell(cell) = &mut status {
            cell.relay_zone = self.zone.as_ref().map(RelayZone::zone_status);
        }
        status
    }
}
