package settings

import (
	"strings"
	"testing"
)

func TestFlashWords(t *testing.T) {
	for line, want := range map[string]string{
		"-o ext_path=a:1024M,ext_item_size=512,ext_page_size=8":               "-o ext_page_size=8,ext_path=a:1g",
		`-o ext_path=C:\cache:1t:default -o ext_path=b:100m`:                  `-o ext_path=C:\cache:1t,ext_path=b:100m`,
		"-o ext_path=a:1g,ext_path=b:2g:coldcompact --emulate 1.6.45":         "-o ext_path=a:1g,ext_path=b:2g:coldcompact --emulate 1.6.45",
		"-o ext_max_frag=0,slab_automove_freeratio=0,ext_item_age=4294967295": "-o ext_max_frag=0,slab_automove_freeratio=0",
	} {
		if got := strings.Join(mustParse(t, line).Words(), " "); got != want {
			t.Errorf("%q\n got %q\nwant %q", line, got, want)
		}
	}
}

func TestFlashRefusalsNameTheCause(t *testing.T) {
	for line, want := range map[string]string{
		"ext_path=a":                     "FILE:SIZE",
		"ext_path=old":                   "FILE:SIZE",
		"ext_path=:1g":                   "FILE:SIZE",
		"ext_path=a:100":                 "m, g, t or p",
		"ext_path=a:1GB":                 "m, g, t or p",
		"ext_path=a:1.5g":                "whole number",
		"ext_path=a:99999999p":           "whole number",
		"ext_path=a:1g:warm":             "default, compact",
		"ext_path=a:1g:old":              "--emulate 1.6.45",
		"ext_path=a:63m":                 "smaller than one flash page",
		"ext_path=a:4t":                  "raise -o ext_page_size",
		"ext_path=a:1g,ext_path=a:2g":    "names a twice",
		"ext_path=a:1g,ext_wbuf_size=3":  "even number",
		"ext_path=a:1g,ext_page_size=10": "multiple of ext_wbuf_size",
		"ext_path=a:1g -I 8m":            "raise -o ext_wbuf_size",
		"ext_path=a:1g -U 11211":         "use -U 0",
		"ext_threads=0":                  "from 1 to",
		"ext_max_frag=80":                "from 0 to 1",
		"slab_automove_freeratio=-0.1":   "from 0 to 1",
		"ext_size=1":                     "is not an option",
	} {
		if _, err := Parse(strings.Fields("-o " + line)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an error with %q", line, err, want)
		}
	}
}

func TestFlashThresholds(t *testing.T) {
	for line, want := range map[string][2]int{
		"-o ext_path=a:10g,ext_path=b:1g":                       {4, 4},
		"-o ext_path=a:1g,ext_drop_under=9":                     {4, 4},
		"-o ext_path=a:1g,ext_compact_under=2":                  {2, 0},
		"-o ext_path=a:1g --emulate 1.6.45":                     {1, 1},
		"-o ext_path=a:100g --emulate 1.6.45":                   {16, 16},
		"-o ext_path=a:1g,ext_compact_under=2,ext_drop_under=1": {2, 1},
	} {
		if compact, drop := mustParse(t, line).FlashThresholds(); [2]int{compact, drop} != want {
			t.Errorf("%q: got %d and %d, want %v", line, compact, drop, want)
		}
	}
}

func TestWithFlashBytes(t *testing.T) {
	for _, test := range []struct {
		line string
		mib  int64
		want string
	}{
		{"", 2048, "-o ext_path=extstore:2g"},
		{"-m 128 -o ext_path=a:1g,ext_item_size=100", 0, "-m 128"},
		{"-o ext_path=a:1g,ext_path=b:3g", 8192, "-o ext_path=a:2g,ext_path=b:6g"},
		{"-o ext_path=a:1g,ext_path=b:2g", 1024, "-o ext_path=a:320m,ext_path=b:704m"},
		{"-o ext_path=a:1g", 10, "smaller than one flash page"},
		{"-o ext_path=a:1g", -64, "smaller than one flash page"},
	} {
		before := mustParse(t, test.line)
		s, err := before.WithFlashBytes(test.mib << 20)
		if got := strings.Join(s.Words(), " "); err == nil && got != test.want || err != nil && !strings.Contains(err.Error(), test.want) {
			t.Errorf("%q with %d MiB: got %q, %v; want %q", test.line, test.mib, got, err, test.want)
		}
		if got := strings.Join(before.Words(), " "); got != test.line {
			t.Errorf("%q itself became %q", test.line, got)
		}
	}
}

func TestFlashWarnings(t *testing.T) {
	for line, want := range map[string]string{
		"-o ext_path=a:1g":                  "",
		"-o ext_item_size=100":              "ext_item_size has no effect without -o ext_path",
		"-o ext_path=a:128m":                "only 2 of 64 MiB",
		"-o ext_path=a:1g,ext_drop_under=2": "without -o ext_compact_under",
	} {
		if got := strings.Join(mustParse(t, line).Warnings(), "\n"); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
}
