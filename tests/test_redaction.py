import pytest

from xcp.redaction import redact, redact_path


@pytest.mark.parametrize(
    ("url", "masked"),
    [
        ("https://ann:pw@host:8080/a@b.csv", "https://***@host:8080/a@b.csv"),
        ("https://token@host/x", "https://***@host/x"),
        ("https://token:@host/x", "https://***@host/x"),
        ("ftp://ann@work.org:pw@host/x", "ftp://***@host/x"),
        ("sftp://ann:p?@s#s@host/x", "sftp://***@host/x"),
        ("s3://KEY:se/cr+et@bucket/x", "s3://***@bucket/x"),
        ("https://host/x?a=1&next=http://b/c", "https://host/x?***"),
        ("https://host/x#access_token=a", "https://host/x#***"),
        ("zip://a.csv::https://ann:pw@host/x.zip?s=1", "zip://a.csv::https://***@host/x.zip?***"),
        ("http://host:80/a@b", None),
        ("abfs://container@account.example/x", None),
        ("file:///data/what?/a:b@c", None),
        ("s3://bucket/run#2/a@b", None),
    ],
)
def test_a_url_keeps_only_its_address(url, masked):
    masked = masked or url
    assert redact_path(url) == redact_path(masked) == masked
    assert redact(f"Cannot read '{url}': gone.") == f"Cannot read '{masked}': gone."
