//! One sorted table, written and read with no store around it.

use skipstone::table::{Table, TableWriter};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = tempfile::tempdir()?;
    let path = dir.path().join("squares.sst");

    let mut writer = TableWriter::create(&path)?;
    for root in 0..1000u32 {
        // Big-endian numbers sort as their bytes do.
        writer.put((root * root).to_be_bytes(), root.to_string())?;
    }
    writer.finish()?;

    let table = Table::open(&path)?;
    for number in 140..150u32 {
        if let Some(root) = table.get(number.to_be_bytes())? {
            println!("{number} is the square of {}", String::from_utf8_lossy(&root));
        }
    }
    let stats = table.stats();
    println!("{} lookups, {} disk read", stats.filter_checks, stats.disk_reads);
    Ok(())
}
