//! The report's `total`.

use dot16_core::config::Direction::{self, Down, Up};
use dot16_report::{Cell, Diagnosis, FlowGroup, Mobile, Named, Problem, Spread, Total, ratio};

use super::{RATE_DECIMALS, efficiency, mobiles};
use crate::Conductor;

pub(super) fn of(
    run: &Conductor,
    flows: FlowGroup,
    ms: &Named<Mobile>,
    bs: &Named<Cell>,
    diagnoses: &[Diagnosis],
) -> Total {
    let mbps = |direction| run.gateway.usage.of_direction(direction).mbps_or_zero(&run.plan);
    let mean = |figure: fn(&Cell) -> Option<f64>| {
        ratio(bs.values().map(figure).sum::<Option<f64>>()?, bs.values().len() as f64)
    };
    Total {
        flows,
        dl_mbps: mbps(Down),
        ul_mbps: mbps(Up),
        dl_efficiency: mean(|cell| cell.dl_efficiency),
        ul_efficiency: mean(|cell| cell.ul_efficiency),
        dl_edge_efficiency: edge_efficiency(run, Down),
        ul_edge_efficiency: edge_efficiency(run, Up),
        unserved: diagnoses.iter().filter(|diagnosis| diagnosis.problem != Problem::None).count(),
        mobility: mobiles::together(ms.values()),
    }
}

fn edge_efficiency(run: &Conductor, direction: Direction) -> Option<f64> {
    let rates = run.gateway.usage.of_mobiles(direction).filter_map(|meter| meter.mbps(&run.plan));
    Spread::of(rates.map(|mbps| efficiency(&run.plan, direction, mbps)).collect(), RATE_DECIMALS).p5
}
