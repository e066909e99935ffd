package stats

import (
	"fmt"

	"github.com/slablab/slablab/server/internal/cache"
	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/settings"
)

// items is "stats items": each class that holds any.
func (p *page) items() {
	for i := range p.cache.Classes {
		if c := &p.cache.Classes[i]; c.Items > 0 || p.capture != nil {
			p.prefix = fmt.Sprintf("items:%d:", c.ID)
			p.classItems(c)
		}
	}
}

func (p *page) classItems(c *cache.ClassStats) {
	maintained := p.Settings.Maintainer
	p.value("number", c.Items)
	if maintained {
		p.value("number_hot", c.HotItems)
		p.value("number_warm", c.WarmItems)
		p.value("number_cold", c.ColdItems)
		if p.Cache.Tuning().TempLRU {
			p.value("number_temp", c.TempItems)
		}
		p.value("age_hot", c.HotAgeSeconds)
		p.value("age_warm", c.WarmAgeSeconds)
	}
	p.value("age", c.TailAgeSeconds)
	p.value("mem_requested", c.ItemBytes)
	p.count("evicted", c.Departures[event.Evicted])
	p.count("evicted_nonzero", c.EvictedWithTTL)
	p.value("evicted_time", c.LastEvictedAgeSeconds)
	p.count("outofmemory", c.FailedStores)
	p.value("tailrepairs", 0)
	p.count("reclaimed", c.Reclaimed)
	p.count("expired_unfetched", c.ExpiredUnfetched)
	p.count("evicted_unfetched", c.EvictedUnfetched)
	if maintained {
		p.count("evicted_active", c.EvictedActive)
	}
	p.count("crawler_reclaimed", c.CrawlerReclaimed)
	p.count("crawler_items_checked", c.CrawlerChecked)
	p.count("lrutail_reflocked", c.TailsReferenced)
	if maintained {
		p.count("moves_to_cold", c.MovesToCold)
		p.count("moves_to_warm", c.MovesToWarm)
		p.count("moves_within_lru", c.MovesWithinList)
		p.count("direct_reclaims", c.DirectReclaims)
		p.count("hits_to_hot", c.HotHits)
		p.count("hits_to_warm", c.WarmHits)
		p.count("hits_to_cold", c.ColdHits)
		p.count("hits_to_temp", c.TempHits)
	}
}

// slabs is "stats slabs": each class that has a page.
func (p *page) slabs() {
	active := 0
	for i := range p.cache.Classes {
		c := &p.cache.Classes[i]
		if c.Pages == 0 {
			continue
		}
		active++
		p.prefix = fmt.Sprintf("%d:", c.ID)
		p.value("chunk_size", c.ChunkBytes)
		p.value("chunks_per_page", c.ChunksPerPage)
		p.value("total_pages", c.Pages)
		p.value("total_chunks", c.UsedChunks+c.FreeChunks)
		p.value("used_chunks", c.UsedChunks)
		p.value("free_chunks", c.FreeChunks)
		p.value("free_chunks_end", 0)
		p.count("get_hits", c.Hits)
		for counter, name := range [classCounters]string{
			"cmd_set", "delete_hits", "incr_hits", "decr_hits", "cas_hits", "cas_badval", "touch_hits",
		} {
			p.count(name, p.sums.classes[c.ID][counter])
		}
	}
	p.prefix = ""
	p.value("active_slabs", active)
	p.value("total_malloced", int64(p.cache.Pages)*settings.PageBytes+p.Process.TakenBytes)
}
