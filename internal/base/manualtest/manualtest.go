// Package manualtest keeps the parts of the manual that are made from code in step with it.
package manualtest

import (
	"os"
	"strings"
	"testing"
)

// Generated fails the test unless what follows the marker in a page of the
// manual is want. With update it rewrites the page instead.
func Generated(t *testing.T, page, marker, want string, update bool) {
	t.Helper()
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	prose, listed, found := strings.Cut(strings.ReplaceAll(string(text), "\r\n", "\n"), marker)
	switch {
	case !found:
		t.Fatalf("%s lacks the line %s", page, marker)
	case update:
		if err := os.WriteFile(page, []byte(prose+marker+want), 0o666); err != nil {
			t.Fatal(err)
		}
	case listed != want:
		t.Errorf("%s is out of step with the code; run this test with -update", page)
	}
}
