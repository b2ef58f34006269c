//! A table of users and a unique index on their e-mail addresses, kept consistent by transactions.

use skipstone::{Db, Keyspace, Result};

struct Users {
    db: Db,
    /// From id to address.
    table: Keyspace,
    /// From address to id.
    by_email: Keyspace,
}

impl Users {
    /// Gives a user this address, unless another has it, and says whether it did.
    fn set_email(&self, id: &str, email: &str) -> Result<bool> {
        self.db.transact(|txn| {
            // Finding the address free counts as a read, so of two who race for it, one runs again.
            let owner = txn.keyspace(&self.by_email).get(email)?;
            if owner.is_some_and(|owner| owner != id) {
                return Ok(false);
            }

            if let Some(old) = txn.keyspace(&self.table).get(id)? {
                txn.keyspace(&self.by_email).delete(old);
            }
            txn.keyspace(&self.table).put(id, email);
            txn.keyspace(&self.by_email).put(email, id);
            Ok(true)
        })
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = tempfile::tempdir()?;
    let db = Db::open(&dir)?;
    let table = db.keyspace("users")?;
    let by_email = db.keyspace("users by email")?;
    let users = &Users { db, table, by_email };

    // Three users race for one address, and exactly one gets it.
    let outcomes = std::thread::scope(|scope| {
        let racers =
            ["1", "2", "3"].map(|id| scope.spawn(move || users.set_email(id, "first@example.org")));
        racers.map(|racer| racer.join().expect("no racer panics"))
    });
    let mut winners = 0;
    for has_won in outcomes {
        if has_won? {
            winners += 1;
        }
    }
    assert_eq!(winners, 1);

    // A new address frees the old one.
    users.set_email("4", "old@example.org")?;
    users.set_email("4", "new@example.org")?;

    // One snapshot shows both keyspaces at the same moment.
    let snapshot = users.db.snapshot();
    for entry in snapshot.keyspace(&users.by_email).iter() {
        let (email, id) = entry?;
        assert_eq!(snapshot.keyspace(&users.table).get(&id)?, Some(email.clone()));
        println!("{email:?} belongs to user {id:?}");
    }
    Ok(())
}
