package metrics

import "github.com/prometheus/client_golang/prometheus"

const (
	counter = prometheus.CounterValue
	gauge   = prometheus.GaugeValue
)

// A series turns one of memcached's statistics into a metric. Names, types and
// labels are those of Prometheus's memcached_exporter, so its dashboards work.
type series struct {
	stat   string
	name   string // after "memcached_"
	kind   prometheus.ValueType
	labels prometheus.Labels
}

func command(name, stat, command, status string) series {
	return series{stat, name, counter, prometheus.Labels{"command": command, "status": status}}
}

// plainSets is a statistic added here: cmd_set without the cas commands.
const plainSets = "plain_sets"

func commands(name string) []series {
	all := []series{command(name, plainSets, "set", "hit"), command(name, "cas_badval", "cas", "badval"), command(name, "cmd_flush", "flush", "hit")}
	for _, op := range []string{"get", "delete", "incr", "decr", "cas", "touch"} {
		all = append(all, command(name, op+"_hits", op, "hit"), command(name, op+"_misses", op, "miss"))
	}
	return all
}

func listHits(stat, list string) series {
	return series{stat, "slab_lru_hits_total", counter, prometheus.Labels{"lru": list}}
}

// groups holds the series by the argument of the stats command that reports them.
var groups = map[string][]series{
	"": append(commands("commands_total"), []series{
		{"uptime", "uptime_seconds", counter, nil},
		{"time", "time_seconds", gauge, nil},
		{"rusage_user", "process_user_cpu_seconds_total", counter, nil},
		{"rusage_system", "process_system_cpu_seconds_total", counter, nil},
		{"bytes", "current_bytes", gauge, nil},
		{"limit_maxbytes", "limit_bytes", gauge, nil},
		{"curr_items", "current_items", gauge, nil},
		{"total_items", "items_total", counter, nil},
		{"bytes_read", "read_bytes_total", counter, nil},
		{"bytes_written", "written_bytes_total", counter, nil},
		{"accepting_conns", "accepting_connections", gauge, nil},
		{"curr_connections", "current_connections", gauge, nil},
		{"total_connections", "connections_total", counter, nil},
		{"rejected_connections", "connections_rejected_total", counter, nil},
		{"conn_yields", "connections_yielded_total", counter, nil},
		{"listen_disabled_num", "connections_listener_disabled_total", counter, nil},
		{"round_robin_fallback", "round_robin_fallback_total", counter, nil},
		{"unexpected_napi_ids", "unexpected_napi_ids_total", counter, nil},
		{"evictions", "items_evicted_total", counter, nil},
		{"evicted_active", "items_evicted_active_total", counter, nil},
		{"evicted_unfetched", "items_evicted_unfetched_total", counter, nil},
		{"expired_unfetched", "items_expired_unfetched_total", counter, nil},
		{"get_expired", "get_expired_total", counter, nil},
		{"get_flushed", "get_flushed_total", counter, nil},
		{"slabs_moved", "slabs_moved_total", counter, nil},
		{"slab_reassign_running", "slab_reassign_running", gauge, nil},
		{"reclaimed", "items_reclaimed_total", counter, nil},
		{"store_too_large", "item_too_large_total", counter, nil},
		{"store_no_memory", "item_no_memory_total", counter, nil},
		{"direct_reclaims", "direct_reclaims_total", counter, nil},
		{"lru_crawler_starts", "lru_crawler_starts_total", counter, nil},
		{"crawler_items_checked", "lru_crawler_items_checked_total", counter, nil},
		{"crawler_reclaimed", "lru_crawler_reclaimed_total", counter, nil},
		{"moves_to_cold", "lru_crawler_moves_to_cold_total", counter, nil},
		{"moves_to_warm", "lru_crawler_moves_to_warm_total", counter, nil},
		{"moves_within_lru", "lru_crawler_moves_within_lru_total", counter, nil},
		{"extstore_compact_lost", "extstore_compact_lost_total", counter, nil},
		{"extstore_compact_rescues", "extstore_compact_rescued_total", counter, nil},
		{"extstore_compact_skipped", "extstore_compact_skipped_total", counter, nil},
		{"extstore_page_allocs", "extstore_pages_allocated_total", counter, nil},
		{"extstore_page_evictions", "extstore_pages_evicted_total", counter, nil},
		{"extstore_page_reclaims", "extstore_pages_reclaimed_total", counter, nil},
		{"extstore_pages_free", "extstore_pages_free", gauge, nil},
		{"extstore_pages_used", "extstore_pages_used", gauge, nil},
		{"extstore_objects_evicted", "extstore_objects_evicted_total", counter, nil},
		{"extstore_objects_read", "extstore_objects_read_total", counter, nil},
		{"extstore_objects_written", "extstore_objects_written_total", counter, nil},
		{"extstore_bytes_evicted", "extstore_bytes_evicted_total", counter, nil},
		{"extstore_bytes_read", "extstore_bytes_read_total", counter, nil},
		{"extstore_bytes_written", "extstore_bytes_written_total", counter, nil},
		{"extstore_objects_used", "extstore_objects_used", gauge, nil},
		{"extstore_bytes_used", "extstore_bytes_used", gauge, nil},
		{"extstore_bytes_fragmented", "extstore_bytes_fragmented", gauge, nil},
		{"extstore_limit_maxbytes", "extstore_bytes_limit", gauge, nil},
		{"extstore_io_queue", "extstore_io_queue_depth", gauge, nil},
		// The exporter lacks these, without which a failing disk would not show.
		{"get_extstore", "extstore_gets_total", counter, nil},
		{"miss_from_extstore", "extstore_misses_total", counter, nil},
		{"badcrc_from_extstore", "extstore_bad_checksums_total", counter, nil},
		{"get_oom_extstore", "extstore_gets_no_memory_total", counter, nil},
		{"recache_from_extstore", "extstore_recaches_total", counter, nil},
		{"extstore_read_errors", "extstore_read_errors_total", counter, nil},
		{"extstore_write_errors", "extstore_write_errors_total", counter, nil},
	}...),
	"settings": {
		{"maxconns", "max_connections", gauge, nil},
		{"lru_crawler", "lru_crawler_enabled", gauge, nil},
		{"lru_crawler_sleep", "lru_crawler_sleep", gauge, nil},
		{"lru_crawler_tocrawl", "lru_crawler_to_crawl", gauge, nil},
		{"lru_maintainer_thread", "lru_crawler_maintainer_thread", gauge, nil},
		{"hot_lru_pct", "lru_crawler_hot_percent", gauge, nil},
		{"warm_lru_pct", "lru_crawler_warm_percent", gauge, nil},
		{"hot_max_factor", "lru_crawler_hot_max_factor", gauge, nil},
		{"warm_max_factor", "lru_crawler_warm_max_factor", gauge, nil},
	},
	"items": {
		{"number", "slab_current_items", gauge, nil},
		{"number_hot", "slab_hot_items", gauge, nil},
		{"number_warm", "slab_warm_items", gauge, nil},
		{"number_cold", "slab_cold_items", gauge, nil},
		{"number_temp", "slab_temporary_items", gauge, nil},
		{"age", "slab_items_age_seconds", gauge, nil},
		{"age_hot", "slab_hot_age_seconds", gauge, nil},
		{"age_warm", "slab_warm_age_seconds", gauge, nil},
		{"mem_requested", "slab_mem_requested_bytes", counter, nil},
		{"evicted", "slab_items_evicted_total", counter, nil},
		{"evicted_nonzero", "slab_items_evicted_nonzero_total", counter, nil},
		{"evicted_time", "slab_items_evicted_time_seconds", counter, nil},
		{"evicted_unfetched", "slab_items_evicted_unfetched_total", counter, nil},
		{"expired_unfetched", "slab_items_expired_unfetched_total", counter, nil},
		{"outofmemory", "slab_items_outofmemory_total", counter, nil},
		{"reclaimed", "slab_items_reclaimed_total", counter, nil},
		{"crawler_reclaimed", "slab_items_crawler_reclaimed_total", counter, nil},
		{"tailrepairs", "slab_items_tailrepairs_total", counter, nil},
		{"moves_to_cold", "slab_items_moves_to_cold", counter, nil},
		{"moves_to_warm", "slab_items_moves_to_warm", counter, nil},
		{"moves_within_lru", "slab_items_moves_within_lru", counter, nil},
		listHits("hits_to_hot", "hot"),
		listHits("hits_to_warm", "warm"),
		listHits("hits_to_cold", "cold"),
		listHits("hits_to_temp", "temporary"),
	},
	"slabs": append(commands("slab_commands_total"), []series{
		{"total_malloced", "malloced_bytes", gauge, nil},
		{"chunk_size", "slab_chunk_size_bytes", gauge, nil},
		{"chunks_per_page", "slab_chunks_per_page", gauge, nil},
		{"total_pages", "slab_current_pages", gauge, nil},
		{"total_chunks", "slab_current_chunks", gauge, nil},
		{"used_chunks", "slab_chunks_used", gauge, nil},
		{"free_chunks", "slab_chunks_free", gauge, nil},
		{"free_chunks_end", "slab_chunks_free_end", gauge, nil},
	}...),
}
