//! A warning that holds on every rank and at several points comes once.

use crate::support::{Case, LEANS_ON_FLOOR, VOLUME_SCHEMES};

#[test]
fn a_floor_warns_once_where_a_sink_draws_through_it_and_not_on_a_dry_hill() {
    for scheme in VOLUME_SCHEMES {
        let case = Case::new(format!(
            "grid = {{ cells = [12, 12], scheme = '{scheme}' }}\nparameters.p = 1\nboundary.default.value = '1 + x/10'"
        ));
        let sink = [
            "equation={conductivity='max(u, 1e-3)', source=-p}",
            "continuation={parameter=p, values=[1,20,30]}",
        ];
        assert_eq!(case.on(2).set_all(&sink).solve().log.matches(LEANS_ON_FLOOR).count(), 1);
        let hill = "equation.conductivity=max(u - 2*exp(-20*((x - 0.5)^2 + (y - 0.5)^2)), 1e-3)";
        case.on(1).set(hill).output("hill").solve().assert_no_warning();
    }
}
