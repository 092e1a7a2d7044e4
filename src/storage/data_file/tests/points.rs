use super::*;

const WELLS: &str = "120,340,5.1\n800,150,7.3\n450,900,2.2\n610,520,9.8\n";

#[test]
fn a_table_of_points_is_refused_under_any_header() {
    for header in [
        "easting,northing,k",
        "\"X (m)\",\"Y (m)\",\"K [m/s]\"",
        "# lon lat k",
        "% columns: x,y,value",
        "Wells of 2024\nOst,Nord,Wert\nm,m,mD",
        "经度,纬度,值",
    ] {
        for separator in [",", ";", " ", "\t"] {
            let case = || Case::new(format!("{header}\n{WELLS}").replace(',', separator));
            case().assert_refused(&[64, 64], &["table of points", "griddata"]);
            case().shape(&[2, 2]).assert_refused(&[64, 64], &["table of points"]);
            assert_eq!(case().shape(&[3, 4]).load(&[64, 64]).1, [""; 0]);
        }
    }
    Case::new(format!("x,y,k\n{WELLS}")).assert_refused(&[3, 4], &["table of points"]);
}

#[test]
fn without_names_a_lattice_is_refused_and_scattered_points_get_a_warning() {
    for lattice in
        ["0 5 7\n.5 5 3\n1 5 2\n0 4 9\n.5 4 1\n1 4 1", "2 .1 7\n2 .2 3\n4 .1 2\n4 .2 9\n6 .1 1\n6 .2 1"]
    {
        Case::new(lattice).assert_refused(&[64, 64], &["table of points", "columns 1 and 2"]);
        assert_eq!(Case::new(lattice).load(&[3, 6]).1, [""; 0]);
    }
    for header in ["", "V1,V2,V3\n"] {
        assert!(Case::new(format!("{header}{WELLS}")).load(&[64, 64]).1[0].contains("table of points"));
    }
}

#[test]
fn a_matrix_under_a_title_is_no_table() {
    for text in ["Hydraulic conductivity field\n7 2 3\n4 9 6\n1 8 5", "a,b,c\n7,7,2\n7,2,2\n2,2,7\n2,7,7"] {
        assert_eq!(Case::new(text).load(&[64, 64]).1, [""; 0]);
    }
    let labels = "7 7 2 2\n7 2 2 7\n".repeat(3);
    assert_eq!(Case::new(format!("# rows: y, columns: x\n{labels}")).load(&[4, 6]).1, [""; 0]);
    assert!(
        Case::new(format!("# rock types of Ness\n{labels}")).load(&[64, 64]).1[0].contains("as a matrix")
    );
    assert_eq!(Case::new(format!("sand,silt,clay\n{WELLS}")).load(&[3, 4]).1, [""; 0]);
}
