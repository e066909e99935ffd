package sim

import (
	"fmt"
	"math"
	"strconv"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim/play"
	"github.com/slablab/slablab/traces"
)

const pageBytes = 1 << 20

// sampler picks a share of the keys by their hash. The choice does not depend on
// the seed or the settings, so that runs to be compared see the same keys.
type sampler struct {
	share float64 // 0: every key
	below uint64
	// inCommand says that a key of the current multi-get has been kept.
	inCommand bool
}

// scaleDown returns a server with about the given share of config's memory, and
// a sampler of exactly the share that it got.
func scaleDown(config server.Config, share float64) (server.Config, sampler, error) {
	pages := config.MemoryBytes() / pageBytes
	scaledPages := int64(math.Round(share * float64(pages)))
	if share == 0 || scaledPages == pages {
		return config, sampler{}, nil
	}
	scaled, err := config.With("-m", strconv.FormatInt(scaledPages, 10))
	if err != nil {
		return config, sampler{}, fmt.Errorf(
			"a sample of %v leaves %d MiB of the %d MiB cache, which is too little (%w); sample more, or not at all",
			share, scaledPages, pages, err)
	}
	share = float64(scaledPages) / float64(pages)
	return scaled, sampler{share: share, below: uint64(share*(1<<53)) << 11}, nil
}

// keeps reports whether a row is in the sample, and mends the multi-get that it is part of.
func (s *sampler) keeps(row *traces.Request) bool {
	// The product makes the choice independent of the bits that pick connections and buckets.
	const spread = 0x9e3779b97f4a7c15
	kept := play.HashKey(row.Key)*spread < s.below || row.Op == traces.Flush
	row.Continues = row.Continues && s.inCommand
	s.inCommand = kept || row.Continues
	return kept
}
