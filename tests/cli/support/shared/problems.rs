//! Problems that are solved both in process and by the program.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::super::Case;
use super::VOLUME_SCHEMES;

/// Valid, and open to more keys of `[equation]`.
pub const GOOD: &str = "[grid]\ncells = [12, 10]\n\n[equation]\nsource = 1\n";

pub const ARRHENIUS: &str = "(1500 - u)/1100*exp(-12000/u)";
pub const SOLID: &str = "grid.x = [0, 0.1]\ngrid.y = [0, 0.1]\nequation.conductivity = 0.3";

/// A wall cuts the right part off from the value.
pub const WALLED: &str = "grid.cells = [20, 20]\nboundary = { default.inflow = 0, x_min.value = 1 }
    equation.conductivity = 'abs(x - 0.5) > 0.1'\noutput.probes = [[0.35, 0.5], [0.8, 0.5]]";

pub const BRATU: &str = r#"
    grid.cells = [32, 32]
    parameters.p = 1
    equation.reaction = "-p*exp(u)"
    continuation.parameter = "p"
"#;
pub const TO_THE_UPPER_BRANCH: [&str; 2] = ["continuation.to=100", "continuation.max_u=3"];
pub const S_CURVE: &str = "equation.reaction=-p*exp(u/(1 + 0.2*u))";

pub const ACROSS: &str = "boundary = { default.inflow = 0, x_min.value = 1, x_max.value = 0 }\n";
/// A conductivity: a channel, and above it a square that holes close off.
pub const POCKET: &str = "'y < 0.5 || (abs(x - 0.5) < 0.1 && abs(y - 0.8) < 0.1)'";

/// The text of a data file.
pub fn matrix([width, height]: [usize; 2], value: impl Fn(usize, usize) -> f64) -> String {
    (0..height).map(|y| (0..width).map(|x| format!("{} ", value(x, y))).collect::<String>() + "\n").collect()
}

const FLOW: &str = "fields.k.file = 'k.txt'
    equation.conductivity = 'k'
    boundary = { default.inflow = 0, x_min.value = 1, x_max.value = 0 }";

/// Square grains of conductivity 1, `share` of them, in a matrix of `low`; each cell varies a little too.
pub fn grains(cells: usize, seed: u64, share: f64, low: f64) -> Vec<f64> {
    let uniform = |key: usize, seed| xxh3_64_with_seed(&key.to_le_bytes(), seed) as f64 / u64::MAX as f64;
    let width = 1 + seed as usize % 4;
    let value = |cell: usize| {
        let is_grain = uniform(cell / cells / width * cells + cell % cells / width, seed) < share;
        (if is_grain { 1.0 } else { low }) * (1.0 + uniform(cell, seed + 100))
    };
    (0..cells * cells).map(value).collect()
}

pub fn flow_through(cells: usize, conductivity: &[f64]) -> Case {
    let case = Case::new(format!("grid.cells = [{cells}, {cells}]\n{FLOW}"));
    let line = |row: &[f64]| row.iter().map(|value| format!("{value:e} ")).collect::<String>() + "\n";
    case.write("k.txt", conductivity.chunks(cells).map(line).collect::<String>());
    case
}

/// The sides of one axis, low then high: Value, Inflow, or Periodic.
pub const ENDS: [&str; 5] = ["VV", "VI", "IV", "II", "PP"];
const AXES: [(&str, f64); 3] = [("x", 1.5), ("y", 1.0), ("z", 0.7)];

/// A problem with a varying conductivity and a known solution, which is flat or zero on no side.
pub fn manufactured(ends: &[&str]) -> Case {
    let axes = || AXES.iter().zip(ends);
    let wavenumber =
        |length: f64, ends: &str| if ends == "PP" { std::f64::consts::TAU / length } else { 2.3 / length };
    let phase =
        |((name, length), ends): (&(&str, f64), &&str)| format!("{}*{name} + 0.4", wavenumber(*length, ends));
    let phases: Vec<_> = axes().map(phase).collect();
    let product = |derived: Option<usize>| {
        let factor =
            |(axis, phase)| format!("{}({phase})", if Some(axis) == derived { "cos" } else { "sin" });
        phases.iter().enumerate().map(factor).collect::<Vec<_>>().join("*")
    };
    let a = format!("(2 + cos({})/2)", phases.join(" + "));
    let mut text = format!("equation = {{ conductivity = '{a}', exact = '{}' }}\n", product(None));
    for (axis, (&(name, length), ends)) in axes().enumerate() {
        text += &format!("grid.{name} = [0, {length}]\n");
        if *ends == "PP" {
            text += &format!("boundary.{name} = 'periodic'\n");
        }
        for (end, (side, outward)) in ends.chars().zip([("min", -1.0), ("max", 1.0)]) {
            let slope = format!("{}*{}", outward * wavenumber(length, ends), product(Some(axis)));
            if end == 'I' {
                text += &format!("boundary.{name}_{side}.inflow = '{slope}*{a}'\n");
            }
        }
    }
    Case::new(text)
}

/// Ends for a box, in which each axis gets each kind.
pub fn mixes_in_a_box() -> impl Iterator<Item = [&'static str; 3]> {
    (0..5).map(|k| [ENDS[k], ENDS[(k + 1) % 5], ENDS[(k + 3) % 5]]).chain([["II", "PP", "II"]])
}

/// A seeded source of choices.
struct Dice(u64);

impl Dice {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        choices[(self.0 >> 33) as usize % choices.len()]
    }
}

/// A problem with a known solution on `parameters.n` cells, whose sides each have a value, a flux or a nonlinear
/// inflow. Also its number of axes.
pub fn combination(seed: u64) -> (String, usize) {
    let mut dice = Dice(seed.wrapping_mul(0x9E3779B97F4A7C15));
    let names = &["x", "y", "z"][..dice.pick(&[1, 2, 2, 2, 3])];
    let coordinates = dice.pick(&["cartesian", "cylindrical", "spherical"][..4 - names.len()]);
    let mut text =
        format!("parameters.n = 8\ngrid.cells = {:?}\n", &["n", "n + 2*floor(n/12)", "n"][..names.len()]);
    text += &format!("grid.scheme = '{}'\ngrid.coordinates = '{coordinates}'\n", dice.pick(&VOLUME_SCHEMES));
    let is_radius = |axis: usize| axis == 0 && coordinates != "cartesian";
    let periodic: Vec<_> =
        (0..names.len()).map(|axis| !is_radius(axis) && dice.pick(&[true, false, false, false])).collect();
    // Each factor of the solution, and its derivative.
    let factor = |axis: usize| match (names[axis], periodic[axis]) {
        (name, true) => {
            [format!("(1.2 + 0.4*sin(2*pi*{name} + 1))"), format!("(0.8*pi*cos(2*pi*{name} + 1))")]
        }
        (name, false) => [format!("(1 + 0.4*cos(2*{name}))"), format!("(-0.8*sin(2*{name}))")],
    };
    let product = |differentiated: Option<usize>| {
        (0..names.len())
            .map(|axis| factor(axis)[usize::from(differentiated == Some(axis))].clone())
            .collect::<Vec<_>>()
            .join("*")
    };
    let (exact, law) = (product(None), dice.pick(&["1", "1", "(1 + u^2)", "exp(u)", "u"]));
    let rough = dice.pick(&["1", "(2 + cos(2*pi*x))"]);
    let weights = dice.pick(&[[1.0; 3], [1.0, 3.0, 0.4]]);
    let conductivity: Vec<_> =
        (0..names.len()).map(|axis| format!("{}*{rough}*{law}", weights[axis])).collect();
    text += &format!(
        "equation = {{ conductivity = {conductivity:?}, reaction = '{}', exact = '{exact}' }}\n",
        dice.pick(&["u", "u^3"])
    );
    for (axis, name) in names.iter().enumerate() {
        let start = if is_radius(axis) { dice.pick(&[0.0, 0.5]) } else { 0.3 };
        text += &format!("grid.{name}.nodes = '{start} + s + {}*sin(2*pi*s)'\n", dice.pick(&[0.0, 0.08]));
        if periodic[axis] {
            text += &format!("boundary.{name} = 'periodic'\n");
        }
        for (end, sign) in [("min", "-"), ("max", "")]
            .into_iter()
            .skip(usize::from(start == 0.0))
            .filter(|_| !periodic[axis])
        {
            let flux = format!(
                "{sign}{}*{}",
                conductivity[axis].replace('u', &format!("({exact})")),
                product(Some(axis))
            );
            let conditions = [
                format!("value = '{exact}'"),
                format!("inflow = '{flux}'"),
                format!("inflow = '{flux} + ({exact})^3 - u^3'"),
            ];
            text += &format!("boundary.{name}_{end}.{}\n", conditions[dice.pick(&[0, 1, 2])]);
        }
    }
    if names.len() > 1 && dice.pick(&[true, false, false]) {
        let ball: Vec<_> = names.iter().map(|name| format!("({name} - 0.77)^2")).collect();
        text += &format!("regions.ball = {{ where = '{} < 0.05', value = '{exact}' }}\n", ball.join(" + "));
    }
    (text, names.len())
}

/// The warning for a problem that would run dry without its `max`.
pub const LEANS_ON_FLOOR: &str = "only because equation.conductivity has a floor";
