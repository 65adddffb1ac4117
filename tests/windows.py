"""The tests that are not run on Windows, by what it lacks, and one mend for Wine."""

import os
from pathlib import Path

from dststore import system

TESTS = Path(__file__).parent

# These cannot even be imported there.
FILES = {
    "fork": ["sharing/test_fork.py", "sharing/test_fork_from_c.py"],
    "modes and user ids": ["compaction/test_permissions.py"],
    "limits on a file's size": ["crash/test_full_disk.py"],
    "the calls of Linux and macOS": [
        "crash/test_other_systems.py",
        "system/test_paging.py",
        "system/test_range_sync.py",
    ],
}

# Each is the start of a test's id, from the folder of the tests.
CASES = {
    "fork": [
        "compaction/test_compressed.py::test_other_processes_carry_a_parked_compaction_on",
        "sharing/test_workers.py::test_incr_from_a_pool_of_workers_loses_nothing[fork]",
        "sharing/test_waiting.py::test_readers_do_not_wait_for_a_compaction[process]",
        "sharing/test_exit.py::test_a_forked_child_that_exits",
        "diskcache/test_cache.py::test_forked_processes",
        "primitives/test_primitives.py::test_process_id_changes_in_each_child",
        "primitives/test_primitives.py::test_a_child_finds_just_the_marked_descriptors",
        "queue/test_kills.py::test_a_job_that_kills_its_workers_fails",
    ],
    "modes and user ids": [
        "compaction/test_compact.py::test_the_mode_is_kept",
        "compaction/test_start_empty.py::test_the_mode_and_a_symlink_are_kept",
        "api/test_open.py::test_a_new_store_follows_the_umask",
        "cli/migration/test_shelve.py::test_the_target_is_as_private_as_the_source",
        "compaction/test_backup.py::test_a_private_store_has_a_private_copy",
        "compaction/test_beside_writers.py::test_a_mode_that_changes_during_a_compaction_is_kept",
        "diskcache/test_secret.py::test_an_empty_or_exposed_file_is_refused_and_kept[known",
        "diskcache/test_secret.py::test_without_a_file_of_its_own_a_process_has_its_own_secret[ano",
    ],
    "symbolic links for every user": [
        "compaction/test_compact.py::test_a_symlink_stays_a_link_to_the_store",
        "api/test_open.py::test_a_symlink_stays_one",
        "cli/migration/test_diskcache.py::test_what_would_be_mixed_or_passed_over_is_named",
        "cli/migration/test_sqlitedict.py::test_commits_in_a_wal_are_seen_and_left_there",
        "compaction/test_backup.py::test_the_store_itself_is_refused_by_any_name[symlink]",
    ],
    "the deleting of a mapped file": [
        "compaction/test_compact.py::test_a_hard_link_is_not_left_behind_with_old_data",
        "sharing/test_exit.py::test_a_store_that_went_with_its_temporary_folder",
        "sharing/test_exit.py::test_a_forgotten_store_whose_writes_are_lost_says_so",
        "sharing/test_lost_file.py",
        "sharing/test_snapshots.py::test_a_snapshot_outlives_the_removal_of_its_file",
        "api/test_watching.py::test_a_deleted_file_ends_the_wait",
        "compaction/test_beside_writers.py::test_a_draft_that_was_removed_is_not_mistaken",
        "diskcache/test_cache.py::test_a_directory_of_diskcache_gives_a_warning",
        "diskcache/test_cache.py::test_a_deleted_directory_comes_back_with_its_limit",
        "django/test_backend.py::test_deleting_the_folder_empties_the_cache",
        "django/test_djangocache.py::test_backends_share_a_cache_until_its_folder",
    ],
    "named pipes among its files": [
        "diskcache/test_secret.py::test_without_a_file_of_its_own_a_process_has_its_own_secret[pi",
        "api/test_open.py::test_a_path_that_cannot_be_a_file",
        "cli/migration/test_diskcache.py::test_files_that_are_lost_or_lie_outside_are_named",
    ],
    "a limit on descriptors": ["api/test_views.py::test_thousands_of_views_share_a_few"],
    "arguments that are bytes": ["cli/test_entries.py::test_an_argument_that_is_not_utf8"],
    "LMDB files that end with their data": [
        "cli/migration/test_lmdb.py::test_a_file_that_is_cut_short_is_refused",
        "cli/migration/test_lmdb.py::test_a_file_that_lacks_only_free_pages_is_copied",
    ],
    "/dev/full": ["cli/test_shell.py::test_a_full_output_is_one_line"],
    "terminals that a test can open": [
        "cli/test_shell.py::test_a_terminal_is_shown",
        "cli/test_shell.py::test_a_terminal_gets",
    ],
    "signals": [
        "damage/test_damaged_files.py::test_the_driver_reports_a_crash_or_a_hang",
        "sharing/test_group_commit.py::test_an_interrupted_rider_leaves_only_once",
        "sharing/test_waiting.py::test_ctrl_c_ends_the_wait",
    ],
    "Linux's hints": [
        "compaction/test_auto_compact.py::test_a_failed_flush_beside_a_load",
    ],
}


def lacks_all_of(path):
    return any(path == TESTS / name for names in FILES.values() for name in names)


def lack_for(test_id):
    name = test_id.removeprefix("tests/")
    return next((what for what, starts in CASES.items() if name.startswith(tuple(starts))), None)


def mend_stat():
    """Under Wine, `os.stat` gives no number and no count of links for a file that is mapped."""

    def stat(path, *, stat=os.stat, of_open_file=system.stat, **options):
        status = stat(path, **options)
        is_partial = not status.st_ino and not isinstance(path, int) and status.st_size
        return of_open_file(os.fspath(path)) if is_partial else status

    os.stat = stat
