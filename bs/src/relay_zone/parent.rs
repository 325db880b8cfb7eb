//! A cell with a relay zone.

use dot16_core::config::CellConfig;
use dot16_core::{Body, Core, Input, Output, Status};

use super::zone::RelayZone;
use crate::Cell;

/// A base station's cell together with its relay zone, for which the cell leaves room.
pub struct Parent {
    cell: Cell,
    zone: Option<RelayZone>,
}

impl Parent {
    /// Without a relay zone in `config`, it is the cell alone.
    pub fn new(config: CellConfig) -> Self {
        Self { zone: RelayZone::new(&config), cell: Cell::new(config) }
    }
}

impl Core for Parent {
    fn step(&mut self, mut input: Input) -> Output {
        let Some(zone) = &mut self.zone else { return self.cell.step(input) };
        let heard = input.heard.extract_if(.., |block| zone.owns(block)).collect();
        let mut mail: Vec<_> =
            input.mail.extract_if(.., |mail| matches!(mail.body, Body::Relayed { .. })).collect();
        mail.extend(input.mail.iter().filter(|mail| matches!(mail.body, Body::Command(_))).cloned());
        let relayed = zone.step(Input { span: input.span.clone(), heard, mail });
        let mut output = self.cell.step(input);
        output.bursts.extend(relayed.bursts);
        output.windows.extend(relayed.windows);
        output.mail.extend(relayed.mail);
        Output { sleep_until: None, ..output }
    }

    fn status(&self) -> Status {
        let mut status = self.cell.status();
        if let Status::Cell(cell) = &mut status {
            cell.relay_zone = self.zone.as_ref().map(RelayZone::zone_status);
        }
        status
    }
}
