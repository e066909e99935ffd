package cache

import "github.com/slablab/slablab/server/internal/settings"

// Tuning is the settings that commands can change while the server runs.
type Tuning struct {
	Segmented                   bool
	HotPercent, WarmPercent     int
	HotAgeFactor, WarmAgeFactor float64
	TempLRU                     bool
	TempTTLSeconds              int

	Automove       int
	AutomoveRatio  float64
	AutomoveWindow int

	Crawler            bool
	CrawlerSleepMicros int
	CrawlerToCrawl     int

	Flash FlashTuning
}

// FlashTuning is what the extstore command changes, and slab_automove_freeratio.
type FlashTuning struct {
	ItemBytes, ItemAgeSeconds, LowTTLSeconds, RecacheRate uint32
	CompactUnderPages, DropUnderPages, MaxSleepMicros     uint32
	MaxFragmentation, FreeRatio                           float64
	DropUnread                                            bool
}

func tuningOf(cfg settings.Settings) *Tuning {
	f := cfg.Flash
	compactUnder, dropUnder := cfg.FlashThresholds()
	return &Tuning{
		Flash: FlashTuning{
			ItemBytes: uint32(f.ItemBytes), ItemAgeSeconds: uint32(f.ItemAgeSeconds), LowTTLSeconds: uint32(f.LowTTLSeconds),
			RecacheRate: uint32(f.RecacheRate), CompactUnderPages: uint32(compactUnder), DropUnderPages: uint32(dropUnder),
			MaxSleepMicros: uint32(f.MaxSleepMicros), MaxFragmentation: f.MaxFrag, FreeRatio: f.FreeRatio, DropUnread: f.DropUnread,
		},
		Segmented: cfg.Segmented, HotPercent: cfg.HotPercent, WarmPercent: cfg.WarmPercent,
		HotAgeFactor: cfg.HotAgeFactor, WarmAgeFactor: cfg.WarmAgeFactor,
		TempLRU: cfg.TempLRU, TempTTLSeconds: cfg.TempTTLSeconds,
		Automove: cfg.Automove, AutomoveRatio: cfg.AutomoveRatio, AutomoveWindow: cfg.AutomoveWindow,
		Crawler: cfg.Crawler, CrawlerSleepMicros: cfg.CrawlerSleepMicros, CrawlerToCrawl: cfg.CrawlerToCrawl,
	}
}

// Tuning returns the current tuning.
func (c *Cache) Tuning() Tuning { return *c.tuning.Load() }

// Tune changes the tuning. The caller validates the values.
func (c *Cache) Tune(change func(*Tuning)) {
	c.tuneMu.Lock()
	defer c.tuneMu.Unlock()
	next := *c.tuning.Load()
	change(&next)
	c.tuning.Store(&next)
}
