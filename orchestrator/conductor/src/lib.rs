//! The orchestrator's core: gateway, traffic, scripts, report and checks.
