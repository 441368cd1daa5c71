"""The layouts that hold all scenarios in one table: what each is, its reader and its writer."""
