//! A cell with a relay zone.

use dot16_core::config::CellConfig;
use dot16_core::{Body, Core, Input, Output, Status};

use super::Master;
use crate::Cell;

/// A base station's cell together with its relay zone, for which the cell leaves room.
pub struct Parent {
    cell: Cell,
    master: Option<Master>,
}

impl Parent {
    /// Without a relay zone in `config`, it is the cell alone.
    pub fn new(config: CellConfig) -> Self {
        Self { master: Master::new(&config), cell: Cell::new(config) }
    }
}

impl Core for Parent {
    fn step(&mut self, mut input: Input) -> Output {
        let Some(master) = &mut self.master else { return self.cell.step(input) };
        let heard = input.heard.extract_if(.., |block| master.owns(block)).collect();
        let mut mail: Vec<_> =
            input.mail.extract_if(.., |mail| matches!(mail.body, Body::Relayed { .. })).collect();
        mail.extend(input.mail.iter().filter(|mail| matches!(mail.body, Body::Command(_))).cloned());
        let zone = master.step(Input { span: input.span.clone(), heard, mail });
        let mut output = self.cell.step(input);
        output.bursts.extend(zone.bursts);
        output.windows.extend(zone.windows);
        output.mail.extend(zone.mail);
        Output { sleep_until: None, ..output }
    }

    fn status(&self) -> Status {
        let mut status = self.cell.status();
        if let Status::Cell(cell) = &mut status {
            cell.relay_zone = self.master.as_ref().map(Master::zone_status);
        }
        status
    }
}
