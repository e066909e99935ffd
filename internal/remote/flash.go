package remote

import (
	"fmt"
	"strconv"
)

// flashPath stands for the server's files, which it does not name. A command line
// that keeps it fails to start, rather than fill a disk.
const flashPath = "/path/to/flash"

var flashOptions = []string{
	"ext_item_size", "ext_item_age", "ext_low_ttl", "ext_recache_rate", "ext_compact_under", "ext_drop_under",
	"ext_max_sleep", "ext_max_frag", "slab_automove_freeratio",
}

// HasFlash reports whether the server runs with extstore.
func (s *Status) HasFlash() bool { return s.flashPages() > 0 }

func (s *Status) flashPages() int64 {
	return s.General.Int("extstore_pages_free") + s.General.Int("extstore_pages_used")
}

// flashWords returns the options of the server's flash tier, as if it had one file.
func flashWords(s *Status) (words []string) {
	if !s.HasFlash() {
		return nil
	}
	option := func(name, value string) { words = append(words, "-o", name+"="+value) }
	pages, mebibytes := s.flashPages(), s.General.Int("extstore_limit_maxbytes")>>20
	option("ext_page_size", strconv.FormatInt(mebibytes/pages, 10))
	option("ext_wbuf_size", strconv.FormatInt(s.Settings.Int("ext_wbuf_size")>>20, 10))
	option("ext_path", fmt.Sprintf("%s:%dm", flashPath, mebibytes))
	for _, name := range flashOptions {
		if value := s.Settings[name]; value != "" {
			option(name, value)
		}
	}
	if s.Settings["ext_drop_unread"] == "yes" {
		words = append(words, "-o", "ext_drop_unread")
	}
	return words
}
