use super::*;

const DECK: &str = "-- Exported 01/2024
NOECHO
MAPUNITS
 'METRES' /
PORO
 6*0.25 /
PERMX -- in mD
 1.5 2*.5D1--and 7 8 9
 3

 2*4/ the rest is a comment 5
FAULTS
 'F/1' 1 1 1 2 1 1 'X' /
/
COPY
 PERMX PERMY /
/
ECHO
";
const PERMX: [f64; 6] = [1.5, 5.0, 5.0, 3.0, 4.0, 4.0];

#[test]
fn a_keyword_is_read_in_the_order_of_the_file() {
    assert_eq!(Case::new(DECK).dataset("permx").shape(&[3, 2]).values(&[3, 2]), PERMX);
    let packed = Case::new(DECK.replace('\n', "\r\n")).gzipped().dataset("PERMX").shape(&[3, 1, 2]);
    assert_eq!(packed.values(&[3, 1, 2]), PERMX);
    assert!(
        packed
            .remarks(&[3, 1, 2])
            .contains("keyword PERMX, with its first layer, the top in Eclipse, at z_min")
    );
    assert_eq!(Case::new("PORO\n2*1 2* /").shape(&[2, 2]).missing(7.0).values(&[2, 2]), [1., 1., 7., 7.]);
    assert_eq!(
        Case::new("PORO\n1.5 2\n3 4").values(&[2, 2]),
        [1.5, 2., 3., 4.],
        "a title, since no slash follows"
    );
}

#[test]
fn the_decks_own_counts_serve_as_the_shape() {
    let case = || Case::new(format!("SPECGRID\n 3 1 2 1 F /\n{DECK}")).dataset("PERMX");
    assert_eq!(case().values(&[3, 2]), PERMX);
    assert_eq!(case().values(&[3, 1, 2]), PERMX);
    case().shape(&[6, 1]).assert_refused(&[6, 1], &["3 x 2", "`shape`"]);
}

#[test]
fn what_could_be_misread_is_refused_or_gets_a_warning() {
    let changed = |from: &str, to: &str| Case::new(DECK.replace(from, to)).dataset("PERMX").shape(&[3, 2]);
    for (from, to, part) in [
        ("2*4/", "3*4/", "7 values"),
        ("2*4/", "99999999999999999*4/", "impossibly large"),
        ("2*4/", "2*/", "`missing`"),
        ("1.5", "1.S", "line 8, column 1"),
        ("2*4/ the rest is a comment 5", "2*4", "no slash ends PERMX before FAULTS"),
        ("PORO", "PERMX", "on lines 5 and 7"),
        ("PERMX --", "PERMZ --", "\"PERMZ\" (6 values)"),
        ("PERMX PERMY", "PORO PERMX", "COPY changes PERMX on line 16"),
        ("\nECHO", "\nMULTIPLY\n PORO 2 /\n 'PERMX' 0.1 /\n/", "MULTIPLY changes PERMX"),
    ] {
        changed(from, to).assert_refused(&[3, 2], &[part]);
    }
    Case::new(&DECK[..DECK.find("2*4").unwrap()]).dataset("PERMX").assert_refused(&[3, 2], &["cut short"]);
    Case::new(DECK).shape(&[3, 2]).assert_refused(&[3, 2], &["`dataset`", "PORO", "PERMX"]);
    Case::new(DECK).dataset("PORO").assert_refused(&[3, 2], &["add `shape = [nx, ny]`"]);
    assert!(changed("PORO", "ACTNUM").load(&[3, 2]).1[0].contains("ACTNUM is not applied"));
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_runs_survive_any_wrapping(
        runs in prop::collection::vec((1..5usize, -9.0..9.0f64, prop::sample::select(&[" ", "\t", "\n", " -- 1 /\n"][..])), 1..9)
    ) {
        let spell = |&(count, value, gap): &(usize, f64, &str)| match count {
            1 => format!("{value}{gap}"),
            _ => format!("{count}*{value:E}{gap}"),
        };
        let values: Vec<f64> = runs.iter().flat_map(|&(count, value, _)| vec![value; count]).collect();
        let case = Case::new(format!("PERMX\n{}/\n", runs.iter().map(spell).collect::<String>()));
        prop_assert_eq!(case.shape(&[values.len(), 1]).values(&[values.len(), 1]), values);
    }

    #[test]
    fn any_deck_is_read_or_refused(text in "(K|COPY|DIMENS|[0-2]|[ \n*/'-]){0,24}") {
        match load(&Case::new(format!("K\n{text}")).dataset("K").source, &slab(&[2])) {
            Ok(field) => prop_assert!(field.min.is_finite()),
            Err(error) => prop_assert!(!error.message.contains("while it was read"), "{}", error),
        }
    }
}
