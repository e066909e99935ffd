package results

import (
	"slices"
	"time"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim"
)

const day = 24 * time.Hour

// Flash describes the flash tier. It is all 0 for a server without one. With a
// sample its reads are the sample's, and its bytes and pages estimate the whole server's.
type Flash struct {
	// FlashLimitBytes is its size, and FlashUsedBytes the live items on it at the end.
	FlashLimitBytes int64 `json:"extstore_limit_maxbytes"`
	FlashUsedBytes  int64 `json:"extstore_bytes_used"`
	// FlashReads counts the reads of values on flash, and FlashMisses those that found
	// the value gone. memcached counts the latter as hits; a Summary has them in GetMisses.
	FlashReads  int64 `json:"get_extstore"`
	FlashMisses int64 `json:"miss_from_extstore"`
	// FlashWrittenBytes includes FlashRescuedBytes, which compaction wrote again.
	FlashWrittenBytes  int64 `json:"extstore_bytes_written"`
	FlashRescuedBytes  int64 `json:"extstore_bytes_rescued"`
	FlashPageEvictions int64 `json:"extstore_page_evictions"`
	// WriteAmplification is the bytes written over those that came from RAM, or 0 if none did.
	WriteAmplification float64 `json:"write_amplification"`
	// DriveWritesPerDay is how often a day at this rate would write FlashLimitBytes.
	DriveWritesPerDay float64 `json:"drive_writes_per_day"`
}

// FlashOf describes a stretch of time that ended with stats.
func FlashOf(tally *sim.Tally, stats *server.Stats, length time.Duration) Flash {
	counts := &tally.Flash
	f := Flash{
		FlashLimitBytes: stats.Flash.LimitBytes, FlashUsedBytes: stats.Flash.BytesUsed, FlashReads: counts.Reads, FlashMisses: counts.Misses,
		FlashWrittenBytes: counts.BytesWritten, FlashRescuedBytes: counts.BytesRescued, FlashPageEvictions: counts.PageEvictions,
	}
	if flushed := f.FlashWrittenBytes - f.FlashRescuedBytes; flushed > 0 {
		f.WriteAmplification = float64(f.FlashWrittenBytes) / float64(flushed)
	}
	if f.FlashLimitBytes > 0 && length > 0 {
		f.DriveWritesPerDay = float64(f.FlashWrittenBytes) / float64(f.FlashLimitBytes) * (float64(day) / float64(length))
	}
	return f
}

// FlashUse returns nil for a run without flash.
func (s *Summary) FlashUse() *FlashUse { return MeanFlashUse([]*Summary{s}) }

// FlashUse is what a setting asks of its flash, as means over the seeds.
type FlashUse struct {
	LimitBytes int64 `json:"extstore_limit_maxbytes"`
	// ReadShare is the share of all reads that go to flash.
	ReadShare          float64 `json:"read_share"`
	BytesPerDay        int64   `json:"bytes_written_per_day"`
	WriteAmplification float64 `json:"write_amplification"`
	DriveWritesPerDay  float64 `json:"drive_writes_per_day"`
}

// MeanFlashUse sums up runs that differ only in seed. It is nil if they have no flash.
func MeanFlashUse(runs []*Summary) *FlashUse {
	if runs[0].FlashLimitBytes == 0 {
		return nil
	}
	use, count := &FlashUse{LimitBytes: runs[0].FlashLimitBytes}, float64(len(runs))
	for _, s := range runs {
		use.ReadShare += float64(s.FlashReads) / float64(max(s.GetHits+s.GetMisses, 1)) / count
		use.WriteAmplification += s.WriteAmplification / count
		use.DriveWritesPerDay += s.DriveWritesPerDay / count
	}
	use.BytesPerDay = int64(use.DriveWritesPerDay * float64(use.LimitBytes))
	return use
}

// Tiers sets flash against RAM. Its Answer is for the least memory of the first
// release and speed: the least flash that misses little more than any.
type Tiers struct {
	Answer
	// Sizes has one for each of the sweep's groups, in their order.
	Sizes []TierSize `json:"sizes"`
}

// PlayedLike returns the sizes with the release and the speed of one of them.
func (t *Tiers) PlayedLike(one TierSize) []TierSize {
	return slices.DeleteFunc(slices.Clone(t.Sizes), func(s TierSize) bool { return s.Release != one.Release || s.Speed != one.Speed })
}

// TierSize is the recommended setting for one amount of RAM and of flash.
type TierSize struct {
	MemoryBytes int64   `json:"limit_maxbytes"`
	FlashBytes  int64   `json:"extstore_limit_maxbytes"`
	Release     string  `json:"release"`
	Speed       float64 `json:"speed,omitempty"`
	Setting     Setting `json:"setting"`
	// EqualRAMBytes is the -m that would miss as much without flash. It is interpolated
	// between the grid's sizes, and 0 if it lies outside them. OverRAMBytes is then the
	// largest of those sizes, if this misses less.
	EqualRAMBytes int64 `json:"equal_ram_bytes,omitempty"`
	OverRAMBytes  int64 `json:"over_ram_bytes,omitempty"`
}
