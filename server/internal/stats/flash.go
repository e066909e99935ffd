package stats

import (
	"fmt"
	"strconv"

	"github.com/slablab/slablab/server/internal/settings"
)

// flashReads is the flash tier's part of the commands' counts.
func (p *page) flashReads() {
	if !p.Settings.Flash.Enabled() {
		return
	}
	f := &p.cache.Flash
	p.count("get_extstore", f.Gets)
	p.count("get_aborted_extstore", f.GetsAborted)
	p.count("get_oom_extstore", f.GetsWithoutMemory)
	p.count("recache_from_extstore", f.Recaches)
	p.count("miss_from_extstore", f.Misses)
	p.count("badcrc_from_extstore", f.BadChecksums)
}

// flashStore has the extstore_* lines. As in memcached, "stats reset" clears only compaction's.
func (p *page) flashStore() {
	if !p.Settings.Flash.Enabled() {
		return
	}
	f, later := &p.cache.Flash, p.Settings.Release == settings.Release1645
	if later {
		p.factor("extstore_memory_pressure", f.MemoryPressure)
	}
	p.count("extstore_compact_lost", f.CompactLost)
	p.count("extstore_compact_rescues", f.CompactRescues)
	if later {
		p.count("extstore_compact_resc_cold", f.CompactRescuesCold)
		p.count("extstore_compact_resc_old", f.CompactRescuesOld)
	}
	p.count("extstore_compact_skipped", f.CompactSkipped)
	p.value("extstore_page_allocs", f.PageAllocs)
	p.value("extstore_page_evictions", f.PageEvictions)
	p.value("extstore_page_reclaims", f.PageReclaims)
	p.value("extstore_pages_free", f.PagesFree)
	p.value("extstore_pages_used", f.PagesUsed)
	p.value("extstore_objects_evicted", f.ObjectsEvicted)
	p.value("extstore_objects_read", f.ObjectsRead)
	p.value("extstore_objects_written", f.ObjectsWritten)
	p.value("extstore_objects_used", f.ObjectsUsed)
	p.value("extstore_bytes_evicted", f.BytesEvicted)
	p.value("extstore_bytes_written", f.BytesWritten)
	p.value("extstore_bytes_read", f.BytesRead)
	p.value("extstore_bytes_used", f.BytesUsed)
	p.value("extstore_bytes_fragmented", f.BytesFragmented)
	p.value("extstore_limit_maxbytes", f.LimitBytes)
	p.value("extstore_io_queue", f.QueuedTransfers)
	// memcached has no count of these.
	p.value("extstore_read_errors", f.ReadErrors)
	p.value("extstore_write_errors", f.WriteErrors)
}

// flashPages is "stats extstore".
func (p *page) flashPages() {
	for id, page := range p.Cache.FlashPages() {
		p.prefix = strconv.Itoa(id) + ":"
		p.value("version", page.Version)
		p.value("bytes", page.Bytes)
		p.value("bucket", page.Bucket)
		p.value("free_bucket", page.FreeBucket)
	}
}

// flashSettings are shown even without flash, as memcached's are.
func (p *page) flashSettings() {
	tuning := p.Cache.Tuning().Flash
	p.value("ext_item_size", tuning.ItemBytes)
	p.value("ext_item_age", tuning.ItemAgeSeconds)
	p.value("ext_low_ttl", tuning.LowTTLSeconds)
	p.value("ext_recache_rate", tuning.RecacheRate)
	p.value("ext_wbuf_size", p.Settings.Flash.BufferBytes)
	p.value("ext_compact_under", tuning.CompactUnderPages)
	p.value("ext_drop_under", tuning.DropUnderPages)
	p.value("ext_max_sleep", tuning.MaxSleepMicros)
	p.factor("ext_max_frag", tuning.MaxFragmentation)
	p.value("slab_automove_freeratio", fmt.Sprintf("%.3f", tuning.FreeRatio))
	p.yesNo("ext_drop_unread", tuning.DropUnread)
}
