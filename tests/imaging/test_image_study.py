import dataclasses

import proxicbo_core as pc


def test_the_default_reaches_the_minimiser():
    study = dataclasses.replace(pc.create("study", "image-weight", size="quick"), settings=[4])
    result = pc.run_study(study, trials=1).squeeze()
    assert result.snr.notnull().all()
    assert result.snr[0] > result.reference_snr - 0.5 > 12
